//! Any bytes as an options file, and as single settings.
#![no_main]

use optihandle_core::formats;
use optihandle_core::model::Options;
use optihandle_core::model::options::TABLE;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let statements = match formats::options::read(bytes, "file") {
        Ok(lines) => lines.into_iter().map(|(_, statement)| statement).collect(),
        Err(error) => {
            optihandle_fuzz::check_error(&error);
            vec![statement(bytes)]
        }
    };
    let mut options = Options::default();
    for statement in statements {
        let before = options.clone();
        if let Err(error) = options.apply(&statement) {
            optihandle_fuzz::check_error(&error);
            assert_eq!(options, before, "a failed call changes nothing");
            break;
        }
    }
    // Whatever was accepted is in range, and can be set again from its own text.
    let (defaults, mut copy) = (Options::default(), Options::default());
    for option in TABLE.iter().filter(|option| option.value_in(&options) != option.value_in(&defaults)) {
        copy.apply(&format!("{} = {}", option.name, option.value_in(&options)))
            .expect("a held value is valid");
        assert_eq!(option.value_in(&copy), option.value_in(&options));
    }
});

/// Random text is hardly ever a name, so most first bytes pick an option and leave the rest as its value.
fn statement(bytes: &[u8]) -> String {
    match bytes.split_first() {
        Some((&first, value)) if first < 240 => {
            format!("{} ={}", TABLE[usize::from(first) % TABLE.len()].name, String::from_utf8_lossy(value))
        }
        rest => String::from_utf8_lossy(rest.map_or(&[], |(_, text)| text)).into_owned(),
    }
}
