import warnings

from PIL import Image

from geosettle.jobs.figures import panels, save_figures


def test_any_name_is_drawn_without_a_warning_or_an_error(tmp_path):
    def figures():
        figure, subplots = panels(3, 2, (3, 2), 5, 1)
        for axes, name in zip(subplots, ("観測井", r"$\nonsense$", "P1"), strict=True):
            axes.set_title(name)
        yield "wells", figure

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        save_figures(tmp_path, figures())
    with Image.open(tmp_path / "wells.png") as picture:
        assert picture.size == (660, 550)
