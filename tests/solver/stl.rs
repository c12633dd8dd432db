//! STL files as they are saved, and as they are damaged.

use std::sync::atomic::{AtomicUsize, Ordering};

use amrpoisson::{ErrorKind, Result, Shape, Surface};
use proptest::prelude::*;

use crate::problems::*;
use crate::shapes::{Triangle, cube, potential};

fn read_part(bytes: &[u8], name: Option<&str>) -> Result<Shape> {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    let file = format!("{}-{}.stl", std::process::id(), FILES.fetch_add(1, Ordering::Relaxed));
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(file);
    std::fs::write(&path, bytes).unwrap();
    let shape = Shape::read_stl_part(&path, 1e-3, name, Surface::Closed);
    std::fs::remove_file(path).unwrap();
    shape
}

fn ascii(name: &str, triangles: &[Triangle]) -> String {
    let vertex = |[x, y, z]: [f64; 3]| format!("    vertex {x:.4e} {y:.4e} {z:.4e}\n");
    let facets = triangles.iter().map(|own| {
        format!("  facet normal 0 0 1\n   outer loop\n{}   endloop\n  endfacet\n", own.map(vertex).concat())
    });
    format!("solid {name}\n{}endsolid {name}\n", facets.collect::<String>())
}

fn binary(header: &str, count: u32, triangles: &[Triangle]) -> Vec<u8> {
    let facet = |own: &Triangle| {
        [vec![0; 12], own.as_flattened().iter().flat_map(|&x| (x as f32).to_le_bytes()).collect(), vec![0; 2]].concat()
    };
    [format!("{header:80}").into_bytes(), count.to_le_bytes().into(), triangles.iter().flat_map(facet).collect()]
        .concat()
}

fn block() -> Vec<Triangle> {
    cube([262.5, 250.0, 300.0], 400.0)
}

#[test]
fn every_spelling_is_the_same_solid() {
    let (text, half) = (ascii("block", &block()), [ascii("one", &block()[..5]), ascii("two", &block()[5..])].concat());
    let wide =
        |mark: &str, order: fn(u16) -> [u8; 2]| (mark.to_owned() + &text).encode_utf16().flat_map(order).collect();
    let spellings = [
        text.clone(),
        half,
        text.to_uppercase().replace('\n', "\r\n"),
        text.replace('\n', "\r").replace("  ", "\t"),
        text.replace('\n', " "),
        format!("\u{feff} \n{text}\u{1a}\0\0 saved"),
        text.replace("e2", "D+02"),
        text.replace("e2", "+002"),
        text.replace('.', ","),
        text.replace("0 0 1", "nan -nan 1.#QNAN").replace("endloop", "end loop").replace("endfacet", "end facet"),
        text.replace(" 0 0 1", "").replace("block", "a solid facet"),
    ];
    let others = [
        wide("\u{feff}", u16::to_le_bytes),
        wide("\u{feff}", u16::to_be_bytes),
        wide("", u16::to_le_bytes),
        [b"solid \x8a\xe9\xff", &text.as_bytes()[6..]].concat(),
        binary("made by a tool", 12, &block()),
        binary("solid block", 0, &block()),
        [binary("solid block\nfacet normal", 12, &block()), b"\n".into()].concat(),
    ];
    let exact = potential(&Shape::cuboid(&[0.2625, 0.25, 0.3], &[0.6625, 0.65, 0.7]).unwrap(), 20);
    for (number, bytes) in spellings.map(String::into_bytes).into_iter().chain(others).enumerate() {
        let shape = read_part(&bytes, None).unwrap_or_else(|error| panic!("spelling {number}: {error}"));
        assert!(difference(&potential(&shape, 20), &exact) < 1e-9, "spelling {number}");
    }
}

#[test]
fn solids_are_read_together_or_by_name() {
    let text = [ascii("Anode 1", &block()), ascii("Gehäuse", &cube([0.0; 3], 100.0))].concat();
    let latin: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
    let highest = |name| read_part(&latin, name).unwrap().extent().map(|corner| (1e3 * corner[2]).round());
    assert_eq!([None, Some("anode 1"), Some("Gehäuse")].map(highest), [[0.0, 700.0], [300.0, 700.0], [0.0, 100.0]]);
    assert_refused(read_part(&latin, Some("cathode")), ErrorKind::File, &["cathode", "Anode 1"]);
}

#[test]
fn a_bad_file_is_refused_with_its_line_or_byte() {
    let text = ascii("block", &block());
    let cases: [(Vec<u8>, &[&str]); 9] = [
        (Vec::new(), &["no facets"]),
        (ascii("empty", &[]).into(), &["no facets"]),
        (text[..200].into(), &["line 9", "truncated"]),
        (text.replace("endsolid block", "").into(), &["truncated"]),
        (text.replacen("2.5000e2", "2.5x", 1).into(), &["line 4", "2.5x"]),
        (b"<html>".into(), &["line 1", "STL"]),
        (binary("solid", 12, &block())[..600].into(), &["byte 600", "12 facets"]),
        (binary("", u32::MAX - 255, &block()), &["4294967040 facets"]),
        (binary("", 1, &[[[f64::NAN; 3]; 3]]), &["byte 84", "not finite"]),
    ];
    cases.into_iter().for_each(|(bytes, words)| assert_refused(read_part(&bytes, None), ErrorKind::File, words));
    assert_refused(Shape::read_stl(env!("CARGO_TARGET_TMPDIR"), 1.0), ErrorKind::File, &["regular file"]);
}

proptest! {
    #![proptest_config(crate::random::seeded(1500))]

    #[test]
    fn a_damaged_file_is_a_solid_or_an_error(
        is_binary: bool,
        damage in prop::collection::vec((any::<prop::sample::Index>(), 0..4, prop::collection::vec(any::<u8>(), 1..6)), 1..4),
    ) {
        let mut bytes = if is_binary { binary("solid", 12, &block()) } else { ascii("block", &block()).into() };
        for (place, kind, new) in damage {
            let at = place.index(bytes.len() + 1);
            let end = [at, at + new.len(), at + 50, usize::MAX][kind as usize].min(bytes.len());
            bytes.splice(at..end, new);
        }
        match read_part(&bytes, None) {
            Ok(shape) => prop_assert!(values(&potential(&shape, 6)).iter().all(|phi| (-1e-9..1.0 + 1e-9).contains(phi))),
            Err(error) => prop_assert_eq!(error.kind(), ErrorKind::File),
        }
    }
}
