"""Runs write_files.c, or mpi_cases.c on some ranks, and reads what it wrote with the VTK library."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

from vtkmodules import vtkIOImage, vtkIOXML
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkDataSet

NAMES = ["φ <\"V\"> & 'more'", "café\n1"]
LO, HI, CENTRE = [-1, 0.5, 2], [1, 1.5, 2.75], [0.1, 1, 2.3]


def read(reader: vtkIOXML.vtkXMLReader, path: Path) -> vtkDataObject:
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetErrorCode() == 0, path
    return reader.GetOutputDataObject(0)


def blocks(data: vtkDataObject) -> list[vtkDataSet]:
    found, at = [], data.NewIterator()
    while not at.IsDoneWithTraversal():
        found.append(at.GetCurrentDataObject())
        at.GoToNextItem()
    return found


def middle(block: vtkDataSet, cell: int) -> list[float]:
    """From the indices, since VTK blanks the covered cells of a hierarchy."""
    nx, ny, _ = (max(1, points - 1) for points in block.GetDimensions())
    index = [cell % nx, cell // nx % ny, cell // nx // ny]
    return [block.GetOrigin()[axis] + (index[axis] + 0.5) * block.GetSpacing()[axis] for axis in range(3)]


def check(block: vtkDataSet, kind: str, dim: int) -> None:
    data = block.GetCellData() if kind == "cell" else block.GetPointData()
    plane, holes = (data.GetArray(name) for name in NAMES)
    count = block.GetNumberOfCells() if kind == "cell" else block.GetNumberOfPoints()
    assert plane.GetNumberOfTuples() == count > 0
    for at in range(count):
        x = (middle(block, at) if kind == "cell" else block.GetPoint(at))[:dim]
        assert abs(plane.GetValue(at) - sum(10**axis * x[axis] for axis in range(dim))) < 1e-12
        assert math.isnan(holes.GetValue(at)) == (x[0] > 0.5)
        if kind == "node":
            assert data.GetArray("conductor").GetValue(at) == (0 if math.dist(x, CENTRE[:dim]) < 0.31 else -1)


def check_patches(folder: Path, kind: str, dim: int) -> None:
    hierarchy = vtkIOXML.vtkXMLUniformGridAMRReader()
    hierarchy.SetMaximumLevelsToReadByDefault(0)
    amr = read(hierarchy, folder / f"{kind} & {dim}.vthb")
    for data in [read(vtkIOXML.vtkXMLMultiBlockDataReader(), folder / f"{kind} & {dim}.vtm"), amr]:
        assert len(blocks(data)) == 3
        for block, level in zip(blocks(data), [0, 1, 1], strict=True):
            check(block, kind, dim)
            place = block.GetCellData() if kind == "cell" else block.GetPointData()
            assert place.GetArray("level").GetRange() == (level, level)
    for block, (level, index) in zip(blocks(amr), [(0, 0), (1, 0), (1, 1)], strict=True):
        ends = [0.0] * 6
        amr.GetBounds(level, index, ends)
        assert math.dist(ends[: 2 * dim], block.GetBounds()[: 2 * dim]) < 1e-12


def check_tree(folder: Path, dim: int) -> None:
    tree = read(vtkIOXML.vtkXMLUnstructuredGridReader(), folder / f"tree & {dim}.vtu")
    check(tree, "tree", dim)
    ends = (tree.GetCell(leaf).GetBounds() for leaf in range(tree.GetNumberOfCells()))
    volume = sum(math.prod(own[2 * axis + 1] - own[2 * axis] for axis in range(dim)) for own in ends)
    assert math.isclose(volume, math.prod(HI[axis] - LO[axis] for axis in range(dim)))


def check_distributed(folder: Path) -> None:
    """The blocks of three ranks make up both levels."""
    pieces = blocks(read(vtkIOXML.vtkXMLMultiBlockDataReader(), folder / "distributed.vtm"))
    assert [sum(block.GetNumberOfCells() for block in level) for level in [pieces[:3], pieces[3:]]] == [
        40 * 27 * 33,
        40 * 28 * 34,
    ]
    for block in pieces:
        rho = block.GetPointData().GetArray("rho")
        for at in range(0, block.GetNumberOfPoints(), 7):
            assert abs(rho.GetValue(at) - math.exp(-8 * math.dist(block.GetPoint(at), [0.1, 0.7, 1.2]) ** 2)) < 1e-12
    assert read(vtkIOImage.vtkPNGReader(), folder / "distributed.png").GetDimensions()[0] > 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(sys.argv[1:], cwd=folder, check=True)
        assert not list(folder.rglob("*.part"))
        if len(sys.argv) > 2:
            check_distributed(folder)
            return
        for dim in [1, 2, 3]:
            check_patches(folder, "node", dim)
            check_patches(folder, "cell", dim)
            check_tree(folder, dim)
        for kind in range(9):
            picture = read(vtkIOImage.vtkPNGReader(), folder / f"{kind}.png")
            assert picture.GetDimensions()[0] > 1200 and picture.GetScalarRange() == (0, 255)


if __name__ == "__main__":
    main()
