//! Any sequence of calls on a model, with arguments that are mostly almost right.
#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use optihandle_core::model::input::{Indices, Layout, Matrix};
use optihandle_core::model::options::Task;
use optihandle_core::model::{Model, Update};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = run(&mut Source(Unstructured::new(bytes)));
});

fn run(source: &mut Source) -> Result<()> {
    let mut model = Model { nvar: source.0.int_in_range(1..=5)?, ..Model::default() };
    while !source.0.is_empty() {
        let before = model.clone();
        if let Err(error) = call(&mut model, source)? {
            optihandle_fuzz::check_error(&error);
            let parts = |m: Model| (m.objective, m.bounds, m.linear, m.blocks);
            assert_eq!(parts(model.clone()), parts(before), "a failed call changes nothing");
        }
    }
    optihandle_fuzz::check_model(&model, Task::Minimize);
    Ok(())
}

fn call(model: &mut Model, source: &mut Source) -> Result<optihandle_core::Result<()>> {
    let (n, size) = (model.nvar, source.0.int_in_range(0..=4)?);
    let infinity = *source.0.choose(&[1e20, 1e3, 1e300])?;
    Ok(match source.0.int_in_range(0..=5)? {
        0 => {
            let h = source.matrix((n, n))?;
            model.set_objective((size > 0).then(|| h.view()), &source.vector(n)?, source.real()?)
        }
        1 => model.set_bounds(&source.vector(n)?, &source.vector(n)?, infinity),
        2 => {
            let (b, lower, upper) = (source.matrix((size, n))?, source.vector(size)?, source.vector(size)?);
            model.set_linear_constraints(b.view(), &lower, &upper, infinity).map(drop)
        }
        3 => {
            let (constant, terms) = (source.matrix((size, size))?, source.terms(size)?);
            let terms: Vec<_> = terms.iter().map(|((i, _), a)| (*i, a.view())).collect();
            let order = if source.rarely()? { source.index()? } else { size as i64 };
            model.add_inequality(order, source.rarely()?, Some(constant.view()), &terms).map(drop)
        }
        4 => {
            let terms = source.terms(size)?;
            let terms: Vec<_> = terms.iter().map(|(pair, q)| (*pair, q.view())).collect();
            model.add_bilinear_terms(source.index()?, &terms)
        }
        _ => {
            let mut optional = |len| source.0.arbitrary::<bool>()?.then(|| source.vector(len)).transpose();
            let (c, bounds) = (optional(n)?, [optional(n)?, optional(n)?]);
            let rows = [optional(model.nrows())?, optional(model.nrows())?];
            let update = Update {
                c: c.as_deref(),
                bounds: bounds.each_ref().map(Option::as_deref),
                row_bounds: rows.each_ref().map(Option::as_deref),
            };
            model.updated(update, infinity).map(|updated| *model = updated)
        }
    })
}

type Pair = (i64, i64);

struct OwnedMatrix {
    shape: (usize, usize),
    form: u8,
    wide: [Vec<i64>; 2],
    narrow: [Vec<i32>; 2],
    values: Vec<f64>,
}

impl OwnedMatrix {
    fn view(&self) -> Matrix<'_> {
        let indices = match self.form % 2 {
            0 => Indices::Wide(&self.wide[0], &self.wide[1]),
            _ => Indices::Narrow(&self.narrow[0], &self.narrow[1]),
        };
        let layout =
            [Layout::Dense, Layout::Triplets(indices), Layout::Summed(indices)][usize::from(self.form / 2)];
        Matrix { shape: self.shape, layout, values: &self.values, epsilon: f64::EPSILON }
    }
}

struct Source<'a>(Unstructured<'a>);

impl Source<'_> {
    fn rarely(&mut self) -> Result<bool> {
        Ok(self.0.arbitrary::<u8>()? > 240)
    }

    fn about(&mut self, len: usize) -> Result<usize> {
        if self.rarely()? { self.0.int_in_range(0..=8) } else { Ok(len) }
    }

    fn index(&mut self) -> Result<i64> {
        if self.rarely()? { self.0.arbitrary() } else { self.0.int_in_range(0..=4) }
    }

    fn real(&mut self) -> Result<f64> {
        const SPECIAL: [f64; 8] =
            [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, f64::MIN, 1e20, -1e20, -0.0];
        match self.0.arbitrary::<i8>()? {
            120.. => self.0.choose(&SPECIAL).copied(),
            ..-120 => self.0.arbitrary(),
            tenths => Ok(f64::from(tenths) / 10.0),
        }
    }

    fn vector(&mut self, len: usize) -> Result<Vec<f64>> {
        (0..self.about(len)?).map(|_| self.real()).collect()
    }

    fn matrix(&mut self, (nrows, ncols): (usize, usize)) -> Result<OwnedMatrix> {
        let (shape, form) = ((self.about(nrows)?, self.about(ncols)?), self.0.int_in_range(0..=5)?);
        let len = if form < 2 { shape.0 * shape.1 } else { self.0.int_in_range(0..=8)? };
        let mut indices = || (0..self.about(if form < 2 { 0 } else { len })?).map(|_| self.index()).collect();
        let wide: [Result<Vec<i64>>; 2] = [indices(), indices()];
        let wide = [wide[0].clone()?, wide[1].clone()?];
        let narrow = wide.each_ref().map(|indices| indices.iter().map(|&i| i as i32).collect());
        Ok(OwnedMatrix { shape, form, wide, narrow, values: self.vector(len)? })
    }

    fn terms(&mut self, order: usize) -> Result<Vec<(Pair, OwnedMatrix)>> {
        let count = self.0.int_in_range(0..=3)?;
        (0..count).map(|_| Ok(((self.index()?, self.index()?), self.matrix((order, order))?))).collect()
    }
}
