//! Any bytes as an SDPA file.
#![no_main]

use optihandle_core::formats::sdpa;
use optihandle_core::model::options::Task;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match sdpa::read(bytes, "file") {
        Ok(model) => optihandle_fuzz::check_model(&model, Task::Minimize),
        Err(error) => optihandle_fuzz::check_error(&error),
    }
});
