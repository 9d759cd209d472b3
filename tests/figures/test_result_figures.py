import io
import itertools
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from gpumci._atomic.transitions import load_transitions, shortest_id
from gpumci._cli.plot import command
from gpumci._errors import InputError
from gpumci._figures.convergence import convergence_figure
from gpumci._figures.corner import corner_figure
from gpumci._figures.distributions import distributions_figure
from gpumci._figures.fields import fields_figure
from gpumci._figures.phases import phases_figure
from gpumci._figures.stack import stack_figure, stack_image
from gpumci._figures.style import save_figure, styled
from gpumci._figures.writing import write_figures
from gpumci._results.result import make_result
from tests.results.inversions import NOISE, gas_of, invented, multiphase
from tests.results.test_phases import two_clouds
from tests.results.test_storage import FORMAT_1, FORMAT_2


def test_plot_writes_every_figure_from_the_file_alone(tmp_path, capsys):
    command(FORMAT_1, tmp_path / "new")
    names = ("lines", "fields", "velocities", "corner", "convergence")
    paths = [tmp_path / "new" / f"{name}.{kind}" for name in names for kind in ("png", "pdf")]
    assert capsys.readouterr().out.splitlines() == list(map(str, paths))
    assert [path.read_bytes()[:4] for path in paths] == [b"\x89PNG", b"%PDF"] * 5
    assert not any(b"/Type3" in path.read_bytes() for path in paths[1::2])


def test_multiphase_gas_has_one_more_figure(tmp_path, monkeypatch):
    monkeypatch.setattr("gpumci._figures.writing.save_figure", lambda figure, path: path.touch())
    command(FORMAT_2, tmp_path)
    assert len(list(tmp_path.iterdir())) == 12
    assert (tmp_path / "phases.pdf").exists()


def test_the_phases_figure_shows_each_clouds_state_and_nothing_between():
    inversion = two_clouds()
    _, *panels = phases_figure(make_result(inversion)).axes
    density = np.log10(inversion.table.photon_density) + 2.6
    temperature = np.log10(np.median(inversion.quantities["T_HI"]))
    wanted = np.log10([0.3, 0.03]), [density] * 2, [temperature] * 2
    for panel, values in zip(panels, wanted, strict=True):
        blue, between, red = np.interp([-40, 0, 40], *panel.lines[0].get_data())
        assert [blue, red] == pytest.approx(values, abs=0.01)
        assert np.isnan(between)


def test_the_stack_draws_the_gas_without_the_foreign_line():
    lines = ("HI 923", "CIV 1548")
    alone = invented(multiphase(), lines)
    blended = invented(multiphase(), lines, foreign=lambda v: np.exp(-((v("CIV 1548") / 20) ** 2)))
    panel = stack_figure(make_result(blended)).axes[2]
    gas = next(line for line in panel.lines if line.get_label() == "gas alone").get_ydata()
    assert gas[np.isfinite(gas)] == pytest.approx(alone.flux[0, alone.pixels.members[1]], abs=1e-3)
    assert "% foreign" in panel.texts[-1].get_text()


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken"):
        write_figures(make_result(invented()), tmp_path / "taken")


def test_the_stack_shows_the_model_and_leaves_masks_out():
    lines = ("HI 923", "CIV 1548")
    inversion = invented(lines=lines, windows={"CIV 1548": {"masks": ((10, 30),)}})
    above, below = stack_figure(make_result(inversion)).axes[2:]
    velocity, model = above.lines[-1].get_data()
    drawn, members = np.isfinite(model), inversion.pixels.members[1]
    assert drawn.tolist() == ((abs(velocity) <= 100) & (abs(velocity - 20) > 10)).tolist()
    assert model[drawn] == pytest.approx(inversion.flux[0, members], abs=1e-6)
    residuals = below.lines[0].get_ydata()[::2][drawn]
    assert residuals == pytest.approx((inversion.pixels.flux[members] - model[drawn]) / NOISE)


def test_the_review_image_is_the_stack_pixel_for_pixel():
    lines, masked = ("HI 923", "CII 1334", "CIV 1548", "CIV 1550"), {"masks": ((10, 30),)}
    inversion = invented(
        multiphase(),
        lines,
        windows={"CII 1334": masked},
        foreign=lambda v: np.exp(-((v("CIV 1548") / 20) ** 2)),
    )
    result, saved = make_result(inversion), io.BytesIO()
    with styled():
        stack_figure(result).savefig(saved, format="png", dpi=80)
    whole, stamped = (imread(io.BytesIO(x)) for x in (saved.getvalue(), stack_image(result, 80)))
    assert whole.std() > 0.1
    assert np.array_equal(whole, stamped)


def test_thirty_lines_fit_a_page_without_overlap():
    ions = ("HI", "CII", "CIV", "CIII", "SiII", "SiIII", "SiIV")
    chosen = [x for x in load_transitions() if x.ion in ions and x.wavelength > 914][:30]
    lines = [shortest_id(line, load_transitions()) for line in chosen]
    figure = stack_figure(make_result(invented(lines=lines, half_window=50)))
    assert len(figure.axes) == 60
    assert figure.get_figheight() < 9.7
    renderer = FigureCanvasAgg(figure).get_renderer()
    parts = [*figure.axes, *(text for panel in figure.axes for text in panel.texts)]
    boxes = [part.get_window_extent(renderer).padded(-0.5) for part in parts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_names_stay_text_and_a_failed_fit_says_so(tmp_path):
    inversion = invented(lines=("HI 923",), spoil=lambda flux, noise, v: flux + 3 * noise)
    system = replace(inversion.system, name=r"$\nonsense{ 50%_$")
    with matplotlib.rc_context({"text.usetex": True}):
        figure = stack_figure(make_result(replace(inversion, system=system)))
        save_figure(figure, tmp_path / "a.png")
    assert figure.get_suptitle() == r"$\nonsense{ 50%_$,  z = 2.5  (poor fit)"


@pytest.mark.parametrize("method", ["posterior", "paper"])
def test_the_truth_is_drawn_where_it_is(method):
    result, truth = make_result(invented(method=method)), gas_of(C=-0.9)
    corner = corner_figure(result, truth)
    carbon = next(panel for panel in corner.axes if "{C}" in panel.get_xlabel())
    assert carbon.lines[0].get_xdata()[0] == pytest.approx(np.log10(2.69e-4) - 0.9)
    assert carbon.get_xlim()[1] > np.log10(2.69e-4) - 0.9

    fields = fields_figure(result, truth)
    assert fields.axes[0].patches[-1].get_data().values == pytest.approx(truth.velocity[0])
    assert "not the order of the cells" in fields.get_supxlabel()

    panel = distributions_figure(result, truth).axes[0]
    shares, edges, _ = panel.patches[-1].get_data()
    weights = truth.hydrogen_column / truth.hydrogen_column.sum()
    assert shares == pytest.approx(np.histogram(truth.velocity, edges, weights=weights)[0])
    assert ("interval" in panel.patches[0].get_label()) == (method == "posterior")
    assert len(convergence_figure(result).axes) == (4 if method == "posterior" else 1)
