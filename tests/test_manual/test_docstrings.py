"""The public docstrings are whole, and their examples print what they show."""

import doctest
import importlib
import inspect
import re

import pytest

from anomaly_gym.task import Task

MODULES = [
    *("anomaly_gym", "anomaly_gym.distributions", "anomaly_gym.theory", "anomaly_gym.sb3"),
    "anomaly_agents",
]
NAMES = [(module, name) for module in MODULES for name in importlib.import_module(module).__all__]
MAIN_NAMES = {
    *("Problem", "HypothesisTest", "UnknownSearch", "BestArm", "Agent", "make", "DGF", "as_agent"),
    *("evaluate", "compare", "record", "table", "make_vec_env", "ppo_settings", "RiskCallback"),
    *("train", "solve", "lower_bound", "sweep", "fit", "Search", "Monitor"),
}


def documented(module, name):
    """A public function, or a public class with the methods and properties that we wrote for it."""
    thing = getattr(importlib.import_module(module), name)
    if inspect.isfunction(thing) or inspect.isclass(thing):
        yield name, thing
    if inspect.isclass(thing):
        for attribute, member in inspect.getmembers(thing):
            function = member.fget if isinstance(member, property) else member
            is_ours = str(getattr(function, "__module__", "")).startswith("anomaly_")
            is_internal = attribute[0] == "_" or (
                issubclass(thing, Task) and hasattr(Task, attribute)
            )
            if is_ours and inspect.isroutine(function) and not is_internal:
                yield f"{name}.{attribute}", member


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_every_parameter_and_result_is_described(module, name):
    for label, thing in documented(module, name):
        text = inspect.getdoc(thing)
        assert text, label
        if isinstance(thing, property):
            typed_line = text.splitlines()[0]
        else:
            signature = inspect.signature(thing)
            for parameter in signature.parameters.keys() - {"self", "args", "kwargs"}:
                if parameter.startswith("_"):
                    continue
                assert re.search(rf"^ +\**{parameter}:", text, re.MULTILINE), (label, parameter)
            returns = re.search(r"^Returns:\n(.*)", text, re.MULTILINE)
            assert returns or inspect.isclass(thing) or signature.return_annotation is None, label
            typed_line = returns[1] if returns else ""
        # Sphinx would take the words before a colon there for a type.
        assert ":" not in re.sub("`.*?`", "", typed_line), label


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_the_examples_print_what_they_show(module, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for label, thing in documented(module, name):
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, label, None, None))
    assert runner.failures == 0
    assert runner.tries > 0 or name not in MAIN_NAMES
