//! VTK's XML formats, with raw little-endian data appended.

use std::array::from_fn;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::staging::{Staging, failure};
use crate::error::{Result, ensure};
use crate::field::Field;
use crate::geometry::Solids;
use crate::mesh::{Centering, Mesh, Patch, Tree};
use crate::problem::Problem;
use crate::runtime::probe_memory;
use crate::surface::solid_at_points;

/// The arrays that the library adds.
const RESERVED_NAMES: [&str; 2] = ["level", "conductor"];

/// One piece of a dataset: its XML so far, and its data.
#[derive(Default)]
struct Piece {
    xml: String,
    data: Vec<u8>,
}

/// Text as the value of an attribute. What XML cannot hold is replaced.
fn escaped(text: &str) -> String {
    let escape = |letter: char| match letter {
        '&' | '<' | '>' | '"' | '\'' | '\t' | '\n' | '\r' => format!("&#{};", u32::from(letter)),
        ..' ' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.into(),
        _ => letter.into(),
    };
    text.chars().map(escape).collect()
}

fn triple(values: [f64; 3]) -> String {
    format!("{:e} {:e} {:e}", values[0], values[1], values[2])
}

fn opening(kind: &str, version: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"{kind}\" version=\"{version}\" byte_order=\"LittleEndian\" header_type=\"UInt64\">\n"
    )
}

impl Piece {
    fn array<const N: usize>(
        &mut self,
        kind: &str,
        name: &str,
        components: usize,
        values: impl Iterator<Item = [u8; N]>,
    ) {
        let name = escaped(name);
        let offset = self.data.len();
        self.xml += &format!(
            "<DataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\" format=\"appended\" offset=\"{offset}\"/>\n"
        );
        self.data.extend([0; 8]);
        values.for_each(|value| self.data.extend(value));
        let len = (self.data.len() - offset - 8) as u64;
        self.data[offset..offset + 8].copy_from_slice(&len.to_le_bytes());
    }

    /// Writes each row `times` times.
    fn fields(&mut self, fields: &[(&str, &Field)], patch: usize, times: usize) -> Result<()> {
        for (name, field) in fields {
            let values = field.patch(patch)?.reversed_axes();
            self.array("Float64", name, 1, (0..times).flat_map(|_| &values).map(|value| value.to_le_bytes()));
        }
        Ok(())
    }

    fn write(&self, kind: &str, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{}{}</Piece>\n</{kind}>\n<AppendedData encoding=\"raw\">\n_", opening(kind, "1.0"), self.xml)?;
        out.write_all(&self.data)?;
        out.write_all(b"\n</AppendedData>\n</VTKFile>\n")
    }
}

pub(crate) fn write_vtk(mesh: &Mesh, problem: &Problem, path: &Path, fields: &[(&str, &Field)]) -> Result<()> {
    let mut names = Vec::from(RESERVED_NAMES.map(String::from));
    for (name, field) in fields {
        ensure!(
            !name.is_empty() && !names.contains(&escaped(name)),
            Argument,
            "a field is named {name:?}; each needs a name of its own, other than {RESERVED_NAMES:?}"
        );
        names.push(escaped(name));
        field.views()?;
    }
    let has_ending = path.extension().is_some_and(|ending| ["vtm", "vthb", "vtu"].iter().any(|known| ending == *known));
    let stem = if has_ending { path.with_extension("") } else { path.into() };
    let name = stem
        .file_name()
        .and_then(|name| name.to_str())
        .filter(|name| !name.contains(char::is_control))
        .unwrap_or_default();
    ensure!(!name.is_empty(), Argument, "path is {path:?}; it must end in a file's name, in UTF-8");
    let sibling = |ending: &str| -> PathBuf { stem.with_file_name(format!("{name}{ending}")) };
    let mut staging = Staging::default();
    probe_memory(
        mesh.patches()
            .iter()
            .map(|patch| 32.0 * (fields.len() + 2) as f64 * patch.shape().iter().product::<usize>() as f64)
            .fold(0.0, f64::max),
    )?;
    if let Some(tree) = mesh.tree() {
        let piece = leaves(tree, fields)?;
        staging.write(&sibling(".vtu"), |out| piece.write("UnstructuredGrid", out))?;
        return staging.commit();
    }

    let folder = sibling("_blocks");
    // Another rank may be the one that makes it.
    mesh.ranks().agree()?;
    std::fs::create_dir(&folder)
        .or_else(|cause| if folder.is_dir() { Ok(()) } else { Err(failure(&folder, &cause)) })?;
    let solids = Solids::new(&mesh.levels()[0].lattice, problem.conductors().to_vec());
    for patch in 0..mesh.patches().len() {
        let piece = image(mesh, &solids, patch, fields)?;
        staging
            .write(&folder.join(format!("{}.vti", mesh.number_in_whole(patch))), |out| piece.write("ImageData", out))?;
    }
    for (ending, text) in indices(mesh.whole(), name).into_iter().filter(|_| mesh.ranks().rank() == 0) {
        staging.write(&sibling(ending), |out| out.write_all(text.as_bytes()))?;
    }
    mesh.ranks().agree().and_then(|()| staging.commit())
}

/// The two files that list the blocks, each with its ending.
fn indices(mesh: &Mesh, name: &str) -> [(&'static str, String); 2] {
    let mut blocks = String::new();
    let mut boxes = String::new();
    for (number, level) in mesh.levels().iter().enumerate() {
        blocks += &format!("<Block index=\"{number}\" name=\"level {number}\">\n");
        boxes += &format!(
            "<Block level=\"{number}\" spacing=\"{}\">\n",
            triple(spacing(mesh, &mesh.patches()[level.patches.start]))
        );
        for (index, patch) in level.patches.clone().enumerate() {
            let cells = mesh.patches()[patch].cells();
            let file = format!("file=\"{}_blocks/{patch}.vti\"", escaped(name));
            let ends = (0..3).map(|a| {
                if a < mesh.dim().max(2) { format!("{} {}", cells.start[a], cells.end[a] - 1) } else { "0 -1".into() }
            });
            blocks += &format!("<DataSet index=\"{index}\" name=\"patch {patch}\" {file}/>\n");
            boxes += &format!("<DataSet index=\"{index}\" amr_box=\"{}\" {file}/>\n", Vec::from_iter(ends).join(" "));
        }
        blocks += "</Block>\n";
        boxes += "</Block>\n";
    }
    let origin = triple(mesh.levels()[0].lattice.axes.map(|axis| axis.lo));
    let axes = &"XYZ"[..mesh.dim().max(2)];
    let indices = [
        (".vtm", "vtkMultiBlockDataSet", "1.0", String::new(), blocks),
        (".vthb", "vtkOverlappingAMR", "1.1", format!(" origin=\"{origin}\" grid_description=\"{axes}\""), boxes),
    ];
    indices.map(|(ending, kind, version, attributes, body)| {
        (ending, format!("{}<{kind}{attributes}>\n{body}</{kind}>\n</VTKFile>\n", opening(kind, version)))
    })
}

/// Axes that the mesh lacks take the spacing of x.
fn spacing(mesh: &Mesh, patch: &Patch) -> [f64; 3] {
    from_fn(|axis| patch.spacing()[if axis < mesh.dim() { axis } else { 0 }])
}

/// VTK has no hierarchies of lines, so a patch in one dimension is a strip one cell wide.
fn image(mesh: &Mesh, solids: &Solids, number: usize, fields: &[(&str, &Field)]) -> Result<Piece> {
    let patch = &mesh.patches()[number];
    let is_node = mesh.centering() == Centering::Node;
    let lattice = &mesh.levels()[patch.level()].lattice;
    let cells = patch.cells();
    let extent =
        Vec::from_iter((0..3).map(|a| format!("0 {}", if a < mesh.dim().max(2) { cells.len(a) } else { 0 }))).join(" ");
    let origin = triple(from_fn(|a| lattice.axes[a].coordinate(cells.start[a] as f64)));
    let place = if is_node { "PointData" } else { "CellData" };
    let xml = format!(
        "<ImageData WholeExtent=\"{extent}\" Origin=\"{origin}\" Spacing=\"{}\">\n<Piece Extent=\"{extent}\">\n<{place}>\n",
        triple(spacing(mesh, patch))
    );
    let mut piece = Piece { xml, data: Vec::new() };
    let points = lattice.points_of(&cells);
    let times = if is_node && mesh.dim() == 1 { 2 } else { 1 };
    piece.fields(fields, number, times)?;
    let conductors = solid_at_points(solids, lattice, &points)?;
    piece.array(
        "Int32",
        RESERVED_NAMES[0],
        1,
        std::iter::repeat_n((patch.level() as i32).to_le_bytes(), times * conductors.len()),
    );
    piece.array(
        "Int32",
        RESERVED_NAMES[1],
        1,
        (0..times)
            .flat_map(|_| &conductors)
            .map(|conductor| conductor.map_or(-1, |number| number as i32).to_le_bytes()),
    );
    piece.xml += &format!("</{place}>\n");
    Ok(piece)
}

fn leaves(tree: &Tree, fields: &[(&str, &Field)]) -> Result<Piece> {
    // A leaf at the high end of a periodic axis needs copies there of its nodes at the low end.
    let mut points = Vec::from_iter((0..tree.nodes.len()).map(|node| (node, tree.position(node))));
    let mut corners = Vec::new();
    for (corner, &node) in tree.leaves.iter().flat_map(|&leaf| tree.corners_of(leaf).iter().enumerate()) {
        let (node, stored) = points[node as usize];
        let position =
            from_fn(
                |a| if corner >> a & 1 == 1 && tree.nodes[node][a] == 0 { tree.finest.axes[a].hi } else { stored[a] },
            );
        corners.push(if position == stored { node } else { points.len() } as i64);
        points.extend((position != stored).then_some((node, position)));
    }
    let count = tree.leaves.len();
    let dim = tree.finest.dim;
    let xml = format!(
        "<UnstructuredGrid>\n<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{count}\">\n<PointData>\n",
        points.len()
    );
    let mut piece = Piece { xml, data: Vec::new() };
    for (name, field) in fields {
        let values = Vec::from_iter(field.patch(0)?.iter().copied());
        piece.array("Float64", name, 1, points.iter().map(|point| values[point.0].to_le_bytes()));
    }
    piece.xml += "</PointData>\n<CellData>\n";
    piece.array(
        "Int32",
        RESERVED_NAMES[0],
        1,
        tree.leaves.iter().map(|&leaf| i32::from(tree.levels[leaf as usize]).to_le_bytes()),
    );
    piece.xml += "</CellData>\n<Points>\n";
    piece.array("Float64", "Points", 3, points.iter().flat_map(|point| point.1).map(f64::to_le_bytes));
    piece.xml += "</Points>\n<Cells>\n";
    piece.array("Int64", "connectivity", 1, corners.into_iter().map(i64::to_le_bytes));
    piece.array("Int64", "offsets", 1, (1..=count as i64).map(|leaf| (leaf << dim).to_le_bytes()));
    // A line, a pixel and a voxel, whose corners are in our order.
    piece.array("UInt8", "types", 1, std::iter::repeat_n([[3, 8, 11][dim - 1]], count));
    piece.xml += "</Cells>\n";
    Ok(piece)
}
