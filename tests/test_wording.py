"""The mathematics names parameters by type, and only the application spells keys and flags."""

import ast
import re
from pathlib import Path

import pytest
import yaml

from coopexp import cli, parameters
from coopexp.commands.run import GROUPS, _defaults
from coopexp.config import schema
from coopexp.config.wording import as_flag, as_key
from coopexp.errors import InputError, Remedy
from coopexp.parameters import EXPORT, LOG, METHOD, PLANT, Part, as_keyword

PACKAGE = Path(parameters.__file__).parent
APPLICATION = {"cli.py", "commands", "config", "runs", "sweeps", "tracking", "storage", "reports"}
APPLICATION |= {"live"}  # Only the commands use it.
TREES = {
    file.relative_to(PACKAGE): ast.parse(file.read_text(encoding="utf-8"))
    for file in PACKAGE.rglob("*.py")
}


@pytest.fixture(scope="module")
def config():
    schema.register()
    return _defaults([])


def test_no_string_of_the_mathematics_names_a_key_a_flag_or_a_command(config):
    sections = "|".join({*GROUPS, *config, "hydra"})
    key = rf"(?<![\w./])({sections})(\.(?!parquet|csv|mat\b)[A-Za-z_]|=\w)|^({sections})\.$"
    key = rf"(?!control\.ss){key}"  # That is python-control's function.
    pattern = re.compile(rf"{key}|(?<![\w-])--[a-z]|coopexp (run|design|export|estimate) ")
    found = []
    for path, tree in TREES.items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        found += [
            (str(path), node.value)
            for node in ast.walk(tree)
            if path.parts[0] not in APPLICATION and node not in docstrings
            if isinstance(node, ast.Constant) and pattern.search(str(node.value))
        ]
    assert not found


def is_part(node):
    return isinstance(node, ast.Name) and isinstance(getattr(parameters, node.id, None), Part)


def test_every_setting_in_a_message_can_be_typed(config):
    known = {
        f"{group}.{key}"
        for group in config
        if isinstance(config[group], dict)
        for key in config[group]
    }
    known |= {f"pipeline={file.stem}" for file in schema.shipped("pipelines").glob("*.yaml")}
    for file in schema.shipped("conf").glob("*/*.yaml"):
        group = file.parent.name
        known |= {f"{group}={file.stem}"}
        known |= {f"{group}.{key}" for key in yaml.safe_load(file.read_text(encoding="utf-8"))}
    commands = cli.parser()._subparsers._group_actions[0].choices.values()
    known |= {flag for command in commands for flag in command._option_string_actions}
    settings = []
    for node in (node for tree in TREES.values() for node in ast.walk(tree)):
        if isinstance(node, ast.Attribute) and is_part(node.value):
            settings.append(getattr(getattr(parameters, node.value.id), node.attr))
        if isinstance(node, ast.Call) and is_part(node.func) and type(node.args[0]) is ast.Constant:
            settings.append(getattr(parameters, node.func.id)(node.args[0].value))
    assert len(settings) > 100
    assert {spell(setting) for setting in settings for spell in (as_key, as_flag)} - known == set()


def test_no_setting_is_spelt_at_import():
    for path, tree in TREES.items():
        constants = [node for node in tree.body if isinstance(node, ast.Assign)]
        texts = [n for node in constants for n in ast.walk(node) if isinstance(n, ast.JoinedStr)]
        assert not any(is_part(node) for text in texts for node in ast.walk(text)), path


@pytest.mark.parametrize(
    ("setting", "keyword", "key", "flag"),
    [
        (METHOD.alpha(1e-3), "`alpha=0.001`", "synthesis.alpha=0.001", None),
        (PLANT("read"), "`plants.read`", "plant=file", None),
        (PLANT.period(None), "`period=None`", "plant.period=null", None),
        (PLANT.measured(["x1"]), "`measured=['x1']`", "'plant.measured=[x1]'", None),
        (EXPORT.real("float"), "`real='float'`", "--float", None),
        (LOG.time_scale(60), "`time_scale=60`", "log.time_scale=60", "--time-scale 60"),
        (LOG.columns.at("u")(None), "`columns={'u': None}`", "+log.columns.u=null", "--column u="),
    ],
)
def test_spellings(setting, keyword, key, flag):
    assert (as_keyword(setting), as_key(setting), as_flag(setting)) == (keyword, key, flag or key)


def test_an_error_is_worded_for_whoever_shows_it(coopexp):
    error = InputError("No.", remedies=[Remedy(METHOD("auto"), effect="scales")])
    with parameters.spelt(as_key):
        assert str(error) == "No. Try synthesis=auto, which scales."
    assert "plant.size must be" in coopexp("run", "plant=chain", "plant.size=0").err
    assert str(error) == "No. Try `synthesis.auto`, which scales."
