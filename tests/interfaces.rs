//! The committed C header, the raw Fortran layer and the reference are what the source generates, and all that was
//! released is still there.
//!
//! `make interfaces` rewrites them, by running these tests with `AMRP_WRITE_INTERFACES` set.

use std::fmt::Write;
use std::path::Path;

const HEADER: &str = include_str!(concat!(env!("OUT_DIR"), "/amrpoisson.h"));

/// The end of the generated part of the Fortran source.
const END_OF_RAW: &str = "end module amrpoisson_c\n";

/// The outputs that are arrays. C does not tell them from the address of one value.
const ARRAYS: [&str; 24] = [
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
    "bx",
    "by",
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
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    let committed = std::fs::read_to_string(&path).unwrap_or_default();
    if std::env::var_os("AMRP_WRITE_INTERFACES").is_some() {
        std::fs::write(path, generate(&committed)).unwrap();
    } else {
        assert!(committed == generate(&committed), "{file} is out of date; run `make interfaces`");
    }
}

#[test]
fn the_header_is_current() {
    compare("include/amrpoisson.h", |_| HEADER.into());
}

#[test]
fn the_fortran_module_binds_every_c_function_and_constant() {
    compare("include/amrpoisson.f90", |committed| raw_layer() + committed.split_once(END_OF_RAW).unwrap().1);
}

/// The list only grows: rewriting it adds what is new, and takes nothing away.
#[test]
fn no_released_symbol_or_constant_has_gone_or_changed() {
    let present = exported();
    compare("tests/released_api.txt", |released| {
        for line in released.lines() {
            assert!(present.iter().any(|own| own == line), "programs rely on `{line}`, which has gone or changed");
        }
        let new = present.iter().filter(|own| !released.lines().any(|line| line == *own));
        new.fold(released.to_owned(), |list, line| list + line + "\n")
    });
}

#[test]
fn the_version_macros_are_the_crates() {
    for (name, value) in ["MAJOR", "MINOR", "PATCH"].into_iter().zip(amrpoisson::VERSION.split('.')) {
        assert!(HEADER.contains(&format!("#define AMRP_VERSION_{name} {value}\n")));
    }
}

#[test]
fn the_wrappers_reach_every_function() {
    // These serve other wrappers, or are already as simple as they can be.
    let raw_only = ["amrp_mesh_set_communicator", "amrp_kick_set_communicator", "amrp_solve_box", "amrp_space_charge"];
    let idiomatic = include_str!("../include/amrpoisson.f90").split_once(END_OF_RAW).unwrap().1;
    let not_in_fortran = ["amrp_version", "amrp_field_register", "amrp_field_data", "amrp_shape_read_stl"];
    let cpp = include_str!("../include/amrpoisson.hpp");
    for (source, others) in [(idiomatic, &not_in_fortran[..]), (cpp, &["amrp_field_register_checked"])] {
        let code = source.lines().filter(|line| !line.trim_start().starts_with(['!', '/']));
        let words = Vec::from_iter(code.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_')));
        for (head, _) in prototypes().iter().filter(|(head, _)| !head.starts_with("typedef")) {
            let name = split_declaration(head).1;
            assert!(
                words.contains(&name) || raw_only.contains(&name) || others.contains(&name),
                "{name} is not wrapped"
            );
        }
    }
}

#[test]
fn the_reference_is_current() {
    const START: &str = "## Constants\n";
    compare("docs/api.md", |committed| {
        let mut constants = String::new();
        let mut functions = String::new();
        for (comment, code) in HEADER.split("/**").skip(1).filter_map(|part| part.split_once("*/")) {
            let text = comment.lines().map(|line| line.trim_start().trim_start_matches('*').trim()).collect::<Vec<_>>();
            let text = text.join("\n");
            let code = code.trim().split("\n\n").next().unwrap().replace("struct ", "");
            if let Some((name, value)) = code.strip_prefix("#define ").and_then(|code| code.split_once(' ')) {
                writeln!(constants, "| `{name}` | {value} | {} |", text.trim().replace('\n', " ")).unwrap();
            } else if let Some((head, _)) = code.split_once('(').filter(|_| !code.starts_with("typedef")) {
                let line = code.split_whitespace().collect::<Vec<_>>().join(" ");
                write!(functions, "\n### {}\n\n`{line}`\n\n{}\n", split_declaration(head).1, text.trim()).unwrap();
            }
        }
        let introduction = committed.split(START).next().unwrap();
        format!(
            "{introduction}{START}\n| Name | Value | Meaning |\n|---|---|---|\n{constants}\n## Functions\n{functions}\n## Fortran\n\n{}",
            fortran_calls()
        )
    });
}

/// A table of the idiomatic calls, with the comment above each. Of those for arrays of each rank, one stands for all.
fn fortran_calls() -> String {
    let source = include_str!("../include/amrpoisson.f90").split_once(END_OF_RAW).unwrap().1;
    let mut table = "An argument with `=` is optional.\n\n| Call | Note |\n|---|---|\n".to_owned();
    for procedure in source.replace("&\n", "").split("\n\n") {
        let Some((comment, rest)) = procedure.split_once("  subroutine ") else { continue };
        let (name, rest) = rest.split_once("(self").unwrap();
        let (arguments, body) = rest.split_once(')').unwrap();
        let optional = body.lines().filter_map(|line| line.split_once("optional ::")).map(|parts| parts.1);
        let optional = Vec::from_iter(optional.flat_map(|names| names.split([',', '(']).map(str::trim)));
        let mark = |name: &str| format!("{name}{}", if optional.contains(&name) { "=" } else { "" });
        let arguments = Vec::from_iter(arguments.split(',').skip(1).map(str::trim).map(mark)).join(", ");
        let note = Vec::from_iter(comment.lines().filter_map(|line| line.trim().strip_prefix("! "))).join(" ");
        if !name.ends_with("_2d") && !name.ends_with("_3d") {
            writeln!(table, "| `{}({arguments})` | {note} |", name.trim_end_matches("_1d").replacen('_', "%", 1))
                .unwrap();
        }
    }
    table
}

fn without_comments(header: &str) -> String {
    header.split("/*").map(|part| part.split_once("*/").map_or(part, |(_, code)| code)).collect()
}

/// The name and the value of each macro.
fn constants() -> Vec<(String, String)> {
    let defined = HEADER.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' '));
    defined.map(|(name, value)| (name.into(), value.into())).collect()
}

/// The head and the arguments of each function and each type of callback.
fn prototypes() -> Vec<(String, String)> {
    prototypes_of(HEADER)
}

fn prototypes_of(header: &str) -> Vec<(String, String)> {
    let code = without_comments(header);
    let statements: String =
        code.lines().filter(|line| !line.starts_with(['#', '}']) && !line.starts_with("extern")).collect();
    let parts = statements.split(';').filter_map(|statement| statement.trim().strip_suffix(')')?.rsplit_once('('));
    parts.map(|(head, arguments)| (head.into(), arguments.into())).collect()
}

/// A line for each constant, callback and symbol. The arguments' names count, since Fortran calls by keyword.
fn exported() -> Vec<String> {
    let tidy = |text: String| text.replace("struct ", "").split_whitespace().collect::<Vec<_>>().join(" ");
    let constants = constants().into_iter().filter(|(name, _)| !name.starts_with("AMRP_VERSION"));
    let functions = prototypes().into_iter().chain(prototypes_of(include_str!("../include/amrpoisson_mpi.h")));
    let fortran_77 = include_str!("../src/ffi/fortran77.rs").split("extern \"C\" fn ").skip(1);
    let fortran_77 =
        fortran_77.map(|text| tidy(text.split_once(" {").unwrap().0.into()).replace("( ", "(").replace(", )", ")"));
    let constants = constants.map(|(name, value)| format!("{name} = {value}"));
    constants.chain(functions.map(|(head, arguments)| tidy(format!("{head}({arguments})")))).chain(fortran_77).collect()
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
    let is_const = c_type.starts_with("const ");
    let plain = c_type.trim_start_matches("const ");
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
    let mut parameters = String::new();
    let mut callbacks = String::new();
    let mut functions = String::new();
    for (name, value) in constants() {
        let (kind, suffix) = if value.contains('.') { ("real(c_double)", "_c_double") } else { ("integer(c_int)", "") };
        writeln!(parameters, "  {kind}, parameter :: {name} = {value}{suffix}").unwrap();
    }
    for (head, arguments) in &prototypes() {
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
         {parameters}\n  abstract interface\n{callbacks}  end interface\n\n  interface\n{functions}  end interface\n{END_OF_RAW}"
    )
}
