"""From an empty profile to the sample's maps, by the Install button."""

import sys

import desktop
from driving import WORK, children, wait

HOME = WORK / "profiles" / "default" / "geosettle"


def check_cancel_leaves_no_half_made_environment():
    setup = desktop.install_from_zip()
    setup.install_button.click()
    wait(lambda: "Making" in setup.log.toPlainText())
    setup.cancel_button.click()
    wait(lambda: not setup.busy)
    assert "Cancelled" in setup.status.text()
    assert not list(HOME.iterdir()) and not children()


def check_the_button_installs_a_core_that_matches_the_command_line():
    setup = desktop.plugin().setup
    setup.install_button.click()
    wait(lambda: not setup.busy, seconds=1200)
    log = setup.log.toPlainText()
    assert setup.status.text().endswith("is ready."), log
    assert "will not work" not in log, log
    assert len(list(HOME.glob("env-*/lib/*/site-packages/geosettle"))) == 1
    setup.close()
    results = desktop.run_dialog(desktop.choose("Open the sample site"))
    desktop.assert_sample_equals_command_line(results)
    assert not {"geosettle", "rasterio"} & set(sys.modules)
