//! The committed C header and the raw Fortran layer are what the source generates.
//!
//! `make interfaces` rewrites them, by running these tests with `AMRP_WRITE_INTERFACES` set.

use std::fmt::Write;
use std::path::Path;

const HEADER: &str = include_str!(concat!(env!("OUT_DIR"), "/amrpoisson.h"));

/// The end of the generated part of the Fortran source.
const END_OF_RAW: &str = "end module amrpoisson_c\n";

/// The outputs that are arrays. C does not tell them from the address of one value.
const ARRAYS: [&str; 22] = [
    "points",
    "origin",
    "spacing",
    "lo",
    "hi",
    "strides",
    "phi",
    "ex",
    "ey",
    "ez",
    "positions",
    "nodes",
    "levels",
    "gx",
    "gy",
    "gz",
    "values",
    "hits",
    "fractions",
    "charges",
    "matrix",
    "ranks",
];

fn compare(file: &str, generate: impl Fn(&str) -> String) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("include").join(file);
    let committed = std::fs::read_to_string(&path).unwrap_or_default();
    if std::env::var_os("AMRP_WRITE_INTERFACES").is_some() {
        std::fs::write(path, generate(&committed)).unwrap();
    } else {
        assert!(committed == generate(&committed), "include/{file} is out of date; run `make interfaces`");
    }
}

#[test]
fn the_header_is_current() {
    compare("amrpoisson.h", |_| HEADER.into());
}

#[test]
fn the_fortran_module_binds_every_c_function_and_constant() {
    compare("amrpoisson.f90", |committed| raw_layer() + committed.split_once(END_OF_RAW).unwrap().1);
}

/// A C declaration such as `const double *lo`, as its type and its name.
fn split_declaration(text: &str) -> (String, &str) {
    let (kind, name) = text.split_at(text.rfind([' ', '*']).unwrap() + 1);
    (kind.replace("struct ", "").split_whitespace().collect::<Vec<_>>().join(" "), name)
}

fn fortran_type(c_type: &str) -> &'static str {
    match c_type {
        "int" => "integer(c_int)",
        "int64_t" => "integer(c_int64_t)",
        "double" => "real(c_double)",
        "char" => "character(kind=c_char)",
        _ if c_type.ends_with('*') => "type(c_ptr)",
        _ if c_type.starts_with("amrp_") => "type(c_funptr)",
        _ => panic!("no Fortran type for {c_type}"),
    }
}

/// The declaration of a dummy argument. Only the library's own functions accept an absent one, as NULL.
fn dummy(c_type: &str, name: &str, optional: &str) -> String {
    let (is_const, plain) = (c_type.starts_with("const "), c_type.trim_start_matches("const "));
    match plain.strip_suffix(" *") {
        _ if plain.ends_with("*const *") => format!("type(c_ptr), intent(in){optional} :: {name}(*)"),
        _ if plain.ends_with("**") => format!("type(c_ptr), intent(inout) :: {name}"),
        Some(element @ ("int" | "int64_t" | "double" | "char")) if name != "data" => {
            let (intent, shape) =
                if is_const { ("in", "(*)") } else { ("inout", if ARRAYS.contains(&name) { "(*)" } else { "" }) };
            format!("{}, intent({intent}){optional} :: {name}{shape}", fortran_type(element))
        }
        _ => format!("{}, value :: {name}", fortran_type(plain)),
    }
}

/// The interface body for a C prototype.
fn interface(head: &str, arguments: &str, optional: &str) -> String {
    let (result, name) = split_declaration(head);
    let arguments: Vec<_> =
        arguments.split(',').map(str::trim).filter(|&text| text != "void").map(split_declaration).collect();
    let kind = if result == "void" { "subroutine" } else { "function" };
    let names: Vec<String> =
        arguments.chunks(7).map(|line| line.iter().map(|argument| argument.1).collect::<Vec<_>>().join(", ")).collect();
    let mut text = format!("    {kind} {name}({}) bind(C)\n      import\n", names.join(", &\n        "));
    if result != "void" {
        writeln!(text, "      {} :: {name}", fortran_type(&result)).unwrap();
    }
    arguments.iter().for_each(|(c_type, name)| writeln!(text, "      {}", dummy(c_type, name, optional)).unwrap());
    text + &format!("    end {kind}\n")
}

fn raw_layer() -> String {
    let code: String = HEADER.split("/*").map(|part| part.split_once("*/").map_or(part, |(_, code)| code)).collect();
    let (mut constants, mut callbacks, mut functions) = (String::new(), String::new(), String::new());
    for (name, value) in code.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' ')) {
        let (kind, suffix) = if value.contains('.') { ("real(c_double)", "_c_double") } else { ("integer(c_int)", "") };
        writeln!(constants, "  {kind}, parameter :: {name} = {value}{suffix}").unwrap();
    }
    let statements: String =
        code.lines().filter(|line| !line.starts_with(['#', '}']) && !line.starts_with("extern")).collect();
    for statement in statements.split(';') {
        let Some((head, arguments)) = statement.trim().strip_suffix(')').and_then(|text| text.rsplit_once('(')) else {
            continue;
        };
        match head.strip_prefix("typedef ") {
            Some(pointer) => callbacks += &interface(&pointer.replace(['(', '*', ')'], ""), arguments, ""),
            None => functions += &interface(head, arguments, ", optional"),
        }
    }
    format!(
        "! The Fortran interface of amrpoisson. Compile this file with your own compiler, and `use amrpoisson`.\n\
         \n\
         ! The raw layer: each function and constant of amrpoisson.h, which documents them. Handles are type(c_ptr), and\n\
         ! an absent argument is NULL. This module is generated by `make interfaces`.\n\
         module amrpoisson_c\n  use, intrinsic :: iso_c_binding\n  implicit none\n\n\
         {constants}\n  abstract interface\n{callbacks}  end interface\n\n  interface\n{functions}  end interface\n{END_OF_RAW}"
    )
}
