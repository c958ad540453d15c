//! From an expression's text to a program for a stack machine, by recursive descent.
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = signed {("*" | "/") signed}
//! signed  = ("+" | "-") signed | atom ["^" signed]      so -x^2 is -(x^2), and 2^3^2 is 2^9
//! atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
//! ```

use std::f64::consts::{E, PI};

use super::functions::{BINARY, COMMON, UNARY, power};
use super::lexer::{Token, tokenise};
use super::machine::{Machine, Op};
use crate::{Error, Result};

/// Brackets, calls, signs and powers may lie this deep in one another.
const DEEPEST: usize = 200;

pub(super) fn compile(text: &str, time: f64, presets: &'static str) -> Result<Vec<Op>> {
    let mut parser = Parser { tokens: tokenise(text)?, next: 0, depth: 0, time, presets, program: Vec::new() };
    parser.sum()?;
    match parser.peek() {
        Token::End => Ok(parser.program),
        _ => Err(parser.expected("an operator such as *")),
    }
}

struct Parser<'a> {
    tokens: Vec<(Token<'a>, usize)>,
    next: usize,
    depth: usize,
    time: f64,
    /// Their names, for a message.
    presets: &'static str,
    program: Vec<Op>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.next].0
    }

    /// Steps over the next token if it is one of `symbols`.
    fn take(&mut self, symbols: &str) -> Option<char> {
        let Token::Symbol(symbol) = self.peek() else { return None };
        symbols.contains(symbol).then(|| self.next += 1)?;
        Some(symbol)
    }

    #[cold]
    fn expected(&self, what: &str) -> Error {
        let (token, column) = self.tokens[self.next];
        let found = match token {
            Token::Number(number) => number.to_string(),
            Token::Name(name) => name.to_owned(),
            Token::Symbol(symbol) => symbol.to_string(),
            Token::End => return Error::input(format!("it ends where {what} should follow")),
        };
        Error::input(format!("found \"{found}\" at character {column}, where {what} should be"))
    }

    /// Appends `op`, and works it out now if its `operands` are constants.
    fn emit(&mut self, op: Op, operands: usize) {
        let first = self.program.len() - operands;
        let constant = self.program[first..].iter().all(|op| matches!(op, Op::Constant(_)));
        self.program.push(op);
        if constant {
            let mut value = [0.0];
            Machine::default().run(&self.program.split_off(first), [(0.0, 1.0); 3], &[[0.0; 3]], &mut value, &mut []);
            self.program.push(Op::Constant(value[0]));
        }
    }

    fn sum(&mut self) -> Result<()> {
        self.product()?;
        while let Some(symbol) = self.take("+-") {
            self.product()?;
            self.emit(if symbol == '+' { Op::Add } else { Op::Subtract }, 2);
        }
        Ok(())
    }

    fn product(&mut self) -> Result<()> {
        self.signed()?;
        while let Some(symbol) = self.take("*/") {
            self.signed()?;
            self.emit(if symbol == '*' { Op::Multiply } else { Op::Divide }, 2);
        }
        Ok(())
    }

    fn signed(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(Error::input(format!(
                "it is nested more than {DEEPEST} deep; look for brackets that are never closed"
            )));
        }
        if let Some(sign) = self.take("+-") {
            self.signed()?;
            if sign == '-' {
                self.emit(Op::Negate, 1);
            }
        } else {
            self.atom()?;
            if self.take("^").is_some() {
                self.signed()?;
                match self.program.pop_if(|op| matches!(op, Op::Constant(2.0))) {
                    Some(_) => self.emit(Op::Square, 1),
                    None => self.emit(Op::Binary(power), 2),
                }
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Result<()> {
        if self.take("(").is_some() {
            self.sum()?;
            return self.close();
        }
        match self.peek() {
            Token::Number(number) => {
                self.next += 1;
                self.program.push(Op::Constant(number));
                Ok(())
            }
            Token::Name(name) => {
                self.next += 1;
                let name = name.to_ascii_lowercase();
                if self.take("(").is_some() { self.call(&name) } else { self.variable(&name) }
            }
            _ => Err(self.expected("a number, a name or \"(\"")),
        }
    }

    fn close(&mut self) -> Result<()> {
        self.take(")").map(drop).ok_or_else(|| self.expected("an operator or \")\""))
    }

    fn variable(&mut self, name: &str) -> Result<()> {
        self.program.push(match name {
            "x" => Op::Axis(0),
            "y" => Op::Axis(1),
            "z" => Op::Axis(2),
            "lon" => Op::LonLat(0),
            "lat" => Op::LonLat(1),
            "t" => Op::Constant(self.time),
            "pi" => Op::Constant(PI),
            "e" => Op::Constant(E),
            _ if function_names().any(|known| known == name) => return Err(Error::input(format!("{name} is a function; write {name}(…)"))),
            _ => {
                let presets = self.presets;
                return Err(Error::input(format!("\"{name}\" is unknown; an expression may use x, y, z, lon, lat, t, pi and e, and the presets {presets} stand alone")));
            }
        });
        Ok(())
    }

    fn call(&mut self, name: &str) -> Result<()> {
        let spelt = name.strip_prefix("arc").map_or_else(|| name.to_owned(), |rest| format!("a{rest}"));
        let common = COMMON.iter().find(|known| known.0 == spelt).map(|known| Op::Common(known.1));
        let unary = UNARY.iter().find(|known| known.0 == spelt).map(|known| Op::Unary(known.1)).or(common);
        let binary = BINARY.iter().find(|known| known.0 == spelt).map(|known| Op::Binary(known.1));
        let Some(op) = unary.or(binary).or((name == "dist").then_some(Op::Distance)) else {
            return Err(Error::input(format!(
                "there is no function \"{name}\"; there are {}",
                function_names().collect::<Vec<_>>().join(", ")
            )));
        };
        let takes = if unary.is_some() { 1 } else { 2 };
        let chains = matches!(name, "min" | "max");
        self.sum()?;
        let mut given = 1;
        while self.take(",").is_some() {
            self.sum()?;
            given += 1;
            if chains && self.peek() == Token::Symbol(',') {
                self.emit(op, 2);
                given -= 1;
            }
        }
        self.close()?;
        match op {
            _ if given != takes => {
                return Err(Error::input(format!(
                    "{name} takes {}, not {given}",
                    ["1 argument", "2 arguments"][takes - 1]
                )));
            }
            // It depends on the point, even if its arguments do not.
            Op::Distance => self.program.push(op),
            _ => self.emit(op, takes),
        }
        Ok(())
    }
}

fn function_names() -> impl Iterator<Item = &'static str> {
    COMMON
        .iter()
        .map(|known| known.0)
        .chain(UNARY.iter().map(|known| known.0))
        .chain(BINARY.iter().map(|known| known.0))
        .chain(["dist"])
}
