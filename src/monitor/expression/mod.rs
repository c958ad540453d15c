//! Monitors written as formulas, with exact gradients from dual numbers.

mod functions;
mod lexer;
mod machine;
mod parser;

use self::machine::{Machine, Op};
use super::{Function, Samples};
use crate::compute::Cores;
use crate::compute::simd::vectorized;
use crate::mesh::point::from_lon_lat;
use crate::mesh::{Domain, Point};
use crate::setting::MESH;
use crate::{Error, Result};

#[derive(Debug)]
pub(super) struct Expression {
    program: Vec<Op>,
    /// Whether x and y run from 0 to 1 across a plane of any size.
    stretched: bool,
}

impl Expression {
    pub fn parse(text: &str, time: f64, presets: &'static str) -> Result<Self> {
        Ok(Self { program: parser::compile(text, time, presets)?, stretched: false })
    }

    pub fn stretched_over_plane(self) -> Self {
        Self { stretched: true, ..self }
    }
}

impl Function for Expression {
    fn is_local(&self) -> bool {
        true
    }

    fn check_domain(&self, domain: Domain) -> Result<()> {
        if self.stretched && domain.is_sphere() {
            Err(Error::input(format!(
                "it is made for the plane, but the mesh is a sphere; try x4 or cross, or {}",
                MESH.set_to("periodic-square:60")
            )))
        } else if !domain.is_sphere() && self.program.iter().any(|op| matches!(op, Op::LonLat(_) | Op::Distance)) {
            Err(Error::input(
                "it uses longitude and latitude, but the mesh is a plane; write it in x and y, or try ring or bell",
            ))
        } else {
            Ok(())
        }
    }

    fn centre(&self) -> Option<Point> {
        let mut places =
            self.program.iter().enumerate().filter_map(|(i, op)| match (op, &self.program[i.saturating_sub(2)..i]) {
                (Op::Distance, &[Op::Constant(lon), Op::Constant(lat)]) => Some(Some(from_lon_lat(lon, lat))),
                (Op::Distance | Op::Axis(_) | Op::LonLat(_), _) => Some(None),
                _ => None,
            });
        places.next()?.filter(|&first| places.all(|place| place == Some(first)))
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        let frame = match samples.domain {
            Domain::Flat { origin, sides, .. } if self.stretched => {
                [(origin[0], sides[0].recip()), (origin[1], sides[1].recip()), (0.0, 1.0)]
            }
            _ => [(0.0, 1.0); 3],
        };
        let isa = cores.isa;
        samples.in_blocks(cores, |machine: &mut Machine, points, values, gradients| {
            vectorized!(isa, _simd => machine.run(&self.program, frame, points, values, gradients))
        });
    }
}
