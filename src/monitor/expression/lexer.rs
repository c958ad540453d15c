//! Cuts an expression into numbers, names and symbols.

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    /// One of `+ - * / ^ ( ) ,`.
    Symbol(char),
    End,
}

/// Each token, with the number of its first character, from 1. The last is [`Token::End`].
pub(super) fn tokenise(text: &str) -> Result<Vec<(Token<'_>, usize)>> {
    let mut tokens = Vec::new();
    let mut rest = text;
    let mut column = 1;
    while let Some(first) = rest.chars().next() {
        let (token, length) = match first {
            '*' if rest.starts_with("**") => (Some(Token::Symbol('^')), 2),
            '+' | '-' | '*' | '/' | '^' | '(' | ')' | ',' => (Some(Token::Symbol(first)), 1),
            // As pasted from a paper.
            '−' => (Some(Token::Symbol('-')), first.len_utf8()),
            '·' | '×' => (Some(Token::Symbol('*')), first.len_utf8()),
            'π' => (Some(Token::Name("pi")), first.len_utf8()),
            '0'..='9' | '.' => {
                let digits = &rest[..number_length(rest)];
                let broken = |_| Error::input(format!("\"{digits}\" at character {column} is not a number"));
                (Some(Token::Number(digits.parse().map_err(broken)?)), digits.len())
            }
            'a'..='z' | 'A'..='Z' | '_' => {
                let length = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
                (Some(Token::Name(&rest[..length])), length)
            }
            _ if first.is_whitespace() => (None, first.len_utf8()),
            _ => {
                return Err(Error::input(format!(
                    "{first:?} at character {column} has no meaning; the operators are + - * / ^ and round brackets"
                )));
            }
        };
        tokens.extend(token.map(|token| (token, column)));
        column += rest[..length].chars().count();
        rest = &rest[length..];
    }
    tokens.push((Token::End, column));
    Ok(tokens)
}

fn number_length(text: &str) -> usize {
    let digits =
        |from: usize| from + text[from..].bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
    let mantissa = digits(0);
    match text.as_bytes()[mantissa..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(mantissa + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(mantissa + 2),
        _ => mantissa,
    }
}
