//! Any bytes as an MPS file, read as a problem and in the file's own terms.
#![no_main]

use optihandle_core::formats::mps::{self, Selection};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    optihandle_fuzz::check_file(bytes);
    let selection = Selection { objective: "OBJ".into(), rhs: "RHS".into(), ..Selection::default() };
    match mps::read(bytes, "file", &selection) {
        Ok(document) => assert_eq!(document.objective.map(|row| &*document.row_names[row]), Some("OBJ")),
        Err(error) => optihandle_fuzz::check_error(&error),
    }
});
