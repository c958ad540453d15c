"""A series of meshes, as other people's readers see it."""

from xml.etree import ElementTree

import h5py
import netCDF4
import numpy as np
import pytest
import xarray


def read_item(item, folder):
    """Follows an XDMF DataItem to its numbers."""
    shape = [int(length) for length in item.get("Dimensions").split()]
    if item.get("Type") == "HyperSlab":
        # XDMF 3 readers go by the text, and XDMF 2 readers by the inner items.
        place, selection = item.text.strip().split("|")
        assert place == item[1].text and selection.replace(":", " ") == f"{item[0].text} {item[1].get('Dimensions')}"
        starts, strides, counts = np.array(item[0].text.split(), int).reshape(3, -1)
        return read_item(item[1], folder)[tuple(map(slice, starts, starts + counts, strides))].reshape(shape)
    name, dataset = item.text.rsplit(":", 1)
    with h5py.File(folder / name) as file:
        assert list(file[dataset].shape) == shape
        return file[dataset][:]


@pytest.mark.parametrize(
    ("mesh", "monitor"),
    [("cubed-sphere:8", "1 + 5*exp(-4*dist(90*{}, 30)^2)"), ("periodic-square:12", "2 + sin(2*pi*x - {})")],
)
def test_each_time_has_the_mesh_of_a_single_run(adapt, mesh, monitor):
    summary, path = adapt("--mesh", mesh, "--monitor", monitor.format("t"), "--times", "-0.1:0.2:0.1", ranks=3)
    times = [-0.1, 0, 0.1, 0.2]
    assert summary["series"]["times"] == pytest.approx(times) and max(summary["series"]["iterations"][1:]) <= 4
    frames = ElementTree.parse(path.with_suffix(".xdmf")).findall("Domain/Grid[@CollectionType='Temporal']/Grid")
    with xarray.open_dataset(path) as series:
        assert np.array_equal(series["coordinates"], series.series_coordinates[-1])
        for time, frame in zip(times, frames, strict=True):
            assert float(frame.find("Time").get("Value")) == pytest.approx(time)
            with netCDF4.Dataset(adapt("--mesh", mesh, "--monitor", monitor.format(time), name="one.nc")[1]) as one:
                assert np.array_equal(read_item(frame.find("Topology/DataItem"), path.parent), one["cell_nodes"][:])
                places = {"coordinates": "Geometry"} | {
                    name: f"Attribute[@Name='{name}']" for name in ["monitor", "cell_area"]
                }
                for name, place in places.items():
                    values = series[f"series_{name}"].sel(time=time, method="nearest")
                    assert np.array_equal(read_item(frame.find(f"{place}/DataItem"), path.parent), values)
                    np.testing.assert_allclose(values, one[name][:], atol=1e-6)


def test_a_series_follows_the_time_axis_of_a_field(adapt, tmp_path):
    lon, lat, hours = np.arange(0, 360, 5.0), np.arange(-87.5, 90, 5.0), [6.0, 12.0, 24.0]
    storm = np.cos(np.radians(lat))[:, None] * np.cos(np.radians(lon - 3 * np.reshape(hours, (3, 1, 1))))
    data = xarray.DataArray(np.exp(3 * storm), {"hour": hours, "lat": lat, "lon": lon}, name="storm")
    data.to_netcdf(tmp_path / "storm.nc")
    case = ["--mesh", "icosahedral:5", "--field", "storm.nc:storm"]
    with netCDF4.Dataset(adapt(*case, "--series", "hour", ranks=2)[1]) as series:
        assert list(series["time"][:]) == hours
        with netCDF4.Dataset(adapt(*case, "--select", "hour=1", name="one.nc")[1]) as one:
            np.testing.assert_allclose(series["series_coordinates"][1], one["coordinates"][:], atol=1e-6)
        assert abs(series["series_coordinates"][2] - series["series_coordinates"][1]).max() > 0.05
