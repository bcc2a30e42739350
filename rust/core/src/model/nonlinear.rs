//! The parts of a model that callbacks evaluate.

#[derive(Clone, Default)]
pub struct Parts {}

impl Parts {
    pub fn is_empty(&self) -> bool {
        true
    }

    pub fn has_objective(&self) -> bool {
        false
    }
}
