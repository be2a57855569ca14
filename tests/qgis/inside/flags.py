"""The plugin's options against the command line's own."""

from driving import GIVEN, WORK, Log
from geosettle_qgis.algorithms import inputs, options
from geosettle_qgis.algorithms.guess import guess
from geosettle_qgis.algorithms.provider import COMMANDS
from geosettle_qgis.results.catalogue import ITEMS
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingException, QgsVectorLayer

ALWAYS_PASSED = {"--out", "--progress"}


def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"geosettle:{name}")


def arguments(name, **parameters):
    one = algorithm(name)
    return one.command.arguments(options.Run(one, parameters, QgsProcessingContext(), Log(), WORK))


def check_every_command_has_an_algorithm_with_help():
    assert {command.name for command in COMMANDS} == set(GIVEN["commands"])
    for command in COMMANDS:
        one = algorithm(command.name.replace("-", "_"))
        assert len(one.shortHelpString()) > 200
        # QGIS drops a parameter or an output whose name is taken.
        assert one.countVisibleParameters() == len(command.options) + 2
        outputs = len(ITEMS[command.kind]) + len(command.figures) + 2
        assert len(one.outputDefinitions()) == outputs, command.name


def check_the_flags_and_choices_are_the_command_lines():
    for command in COMMANDS:
        known = GIVEN["commands"][command.name]
        named = [option for option in command.options if not option.positional]
        passed = {flag for option in named for flag in option.flags}
        assert passed == set(known["flags"]) - ALWAYS_PASSED, (
            command.name,
            passed ^ set(known["flags"]) - ALWAYS_PASSED,
        )
        assert len({o.flag for o in command.options if o.positional}) == known["arguments"]
        for option in (option for option in named if option.flag in option.flags):
            flag = known["flags"][option.flag]
            bare = isinstance(option, options.Switch) and not option.value
            assert flag["switch"] == (bare or isinstance(option, options.YesNo)), option
            if type(option) in (options.Several, inputs.Layers, inputs.Files):
                assert flag["repeats"], option
            if type(option) is options.Choice:
                choices = GIVEN["maps"] if option.flag == "--map" else flag["choices"]
                assert set(option.words) == set(choices), option


def check_parameters_become_arguments():
    assert arguments("forecast", FILE="/a b.csv", AT="100") == ["/a b.csv", "--at=100"]
    found = arguments(
        "forecast",
        FILE="/a.csv",
        AT="2027-06-01,2028-01-01; June 1, 2029; final",
        LIMIT=0,
        MAP=[6, 8],
        UNIT=0,
        SEASONAL=1,
        LOCAL=True,
        COLUMNS="point=--Marker; Time = Read on",
    )
    assert set(found) == {
        *("/a.csv", "--at=2027-06-01", "--at=2028-01-01", "--at=June 1, 2029", "--at=final"),
        *("--limit=0.0", "--map=residual", "--map=exceedance", "--unit=mm", "--no-seasonal"),
        *("--crs=local", "--point-column=--Marker", "--time-column=Read on"),
    }
    assert arguments("site_response", FIT="/fit", BAND="0.5 12") == ["/fit", "--band", "0.5", "12"]


def check_what_could_be_read_two_ways_is_refused():
    for parameters, advice in [
        ({"FILE": "/a.csv", "AT": "1,500"}, "one number or two"),
        ({"AT": "100"}, "Give “Readings” or “Spreadsheet"),
        ({"FILE": "/a.csv", "INPUT": "/b.csv", "AT": "100"}, "only one of"),
        ({"FILE": "/a.csv", "AT": "100", "COLUMNS": "Marker"}, "ROLE=COLUMN"),
    ]:
        try:
            message = arguments("forecast", **parameters)
        except QgsProcessingException as error:
            message = str(error)
        assert advice in message, message


def check_fields_are_guessed_in_long_and_wide_form():
    def guessed(*fields):
        layer = QgsVectorLayer("Point?" + "&".join(f"field={f}" for f in fields), "", "memory")
        return [value for value in guess(layer.fields()).values() if value]

    long = ["Plate No", "Survey date", "Settlement (mm)"]
    assert guessed("id", *long) == long
    assert guessed("測点", "読んだ日:date", "沈下量") == ["測点", "読んだ日", "沈下量"]
    dates = ["D20240301", "2024-04-01", "01.05.2024"]
    assert guessed("pid", "height", *dates) == ["pid", dates]
    assert guessed("date", "101", "102") == ["date"]
    assert guessed("a", "b") == []
