"""All that a program can read from a saved result, and from the package's interface.

The files in `stored` hold what each release gave for these, and are never rewritten.
"""

import argparse
import dataclasses
import importlib
import inspect

import neo
import numpy as np
import pandas as pd
import quantities as pq

import elephant_spikising as es
from elephant_spikising.benchmarks.__main__ import _parser as benchmark_parser
from elephant_spikising.cli.parser import build_parser
from tests.reference import quietly

DURATION = 40.0


def recording(name):
    """The spike trains and covariates of a stored result. They depend on no random generator."""

    def scattered(n, step):
        return DURATION * (np.arange(1, n + 1) ** 2 * step % 1)

    times = [scattered(400 + 30 * k, np.sqrt(p) % 1) for k, p in enumerate((2, 3, 5, 7, 11, 13))]
    times[1] = np.append(times[1], times[0][::3] + 2e-3 + scattered(134, 0.1234567) / 4e4)
    trains = [
        neo.SpikeTrain(np.sort(t[t < DURATION]), DURATION, "s", unit_id=f"u{k}")
        for k, t in enumerate(times)
    ]
    speed = np.sin(np.arange(401) / 7)
    covariates = [
        neo.AnalogSignal(speed, "m/s", sampling_period=0.1 * pq.s, name="speed"),
        neo.Event(np.arange(0.5, DURATION, 1.7) * pq.s, name="flash"),
    ]
    if name == "trials":
        block = neo.Block()
        for start in np.arange(0, DURATION, 5) * pq.s:
            block.segments.append(neo.Segment())
            for train in trains:
                trial = train.time_slice(start, start + 5 * pq.s).time_shift(-start)
                block.segments[-1].spiketrains.append(trial)
        return block, None
    return trains, covariates if name == "covariates" else None


def plain(value):
    """Any value of a result as JSON, with its units and the names of its classes."""
    if isinstance(value, pd.DataFrame):
        return {name: plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, pq.Quantity):
        return {"unit": str(value.dimensionality), "value": plain(value.magnitude)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if dataclasses.is_dataclass(value):
        names = [each.name for each in dataclasses.fields(value) if each.name[0] != "_"]
        return {"class": type(value).__name__} | {x: plain(getattr(value, x)) for x in names}
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def stored_values(result):
    """What a result gives with nothing else at hand."""
    values = {"fields": result, "units": result.units()}
    if result.parameters is not None:
        values["couplings"] = result.couplings()
    if result.synapses is not None:
        a, b = result.unit_ids[:2]
        values["edges"] = result.edges(all_pairs=True)
        values["correlograms"] = [result.synapses.correlogram(*x) for x in ((a, b), (b, a))]
    return plain(values)


def derived_values(result, name):
    """What a fit says of its spikes, which shows whether its weights still mean the same."""
    trains, covariates = recording(name)
    states = quietly(es.infer_latent_states, trains, result, covariates=covariates)
    goodness = quietly(es.goodness_of_fit, trains, result, covariates=covariates)
    states = np.concatenate([each.magnitude for each in states])
    return plain({"states": states[::37], "ks_statistic": goodness["ks_statistic"].to_numpy()})


def interface():
    """Every public name with its arguments and members, and every command with its flags."""
    found = {}
    for path in ("", ".plotting", ".benchmarks"):
        module = importlib.import_module(es.__name__ + path)
        for name in module.__all__:
            value, name = getattr(module, name), f"{path}.{name}"[1:]
            found[name] = _arguments(value)
            if inspect.isclass(value):
                found[name]["bases"] = [x.__name__ for x in value.__mro__ if issubclass(x, Warning)]
                for member in {*vars(value), *getattr(value, "__dataclass_fields__", ())}:
                    if member[0] != "_":
                        found[f"{name}.{member}"] = _arguments(vars(value).get(member))
    for program, parser in (("spikising", build_parser()), ("benchmarks", benchmark_parser())):
        (commands,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
        for command, own in {"": parser, **commands.choices}.items():
            found[f"{program} {command}"] = {
                flag: [str(each.nargs), str(each.default), each.required]
                for each in own._actions
                for flag in each.option_strings or [each.dest]
            }
    return found


def _arguments(value):
    if not (inspect.isfunction(value) or (callable(value) and dataclasses.is_dataclass(value))):
        return {}
    return {
        each.name: {
            "place": place if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name,
            "required": each.default is each.empty,
        }
        | ({} if each.default is each.empty else {"default": _default(each.default)})
        for place, each in enumerate(inspect.signature(value).parameters.values())
    }


def _default(value):
    return "<factory>" if repr(value) == "<factory>" else plain(value)


def table_columns(folder):
    """The columns of every table that a program can get, and the files that a batch writes."""
    from tests.examples import five_units, write_recording

    trains, result = five_units()
    summary = es.run_batch([write_recording(folder / "a.csv")], folder / "out", report=False)
    tables = {
        "edges": result.edges(),
        "all pairs": result.edges(all_pairs=True),
        "couplings": result.couplings(),
        "units": result.units(),
        "selection": result.diagnostics.selection.table(),
        "cross_validate": quietly(es.cross_validate, trains, bin_size=50 * pq.ms, n_folds=2),
        "goodness_of_fit": quietly(es.goodness_of_fit, trains, result),
        "compare_with_simulation": quietly(es.compare_with_simulation, trains, result, seed=0),
        "run_batch": summary,
    }
    tables |= {path.name: pd.read_csv(path) for path in (folder / "out").rglob("*.csv")}
    graph = result.to_networkx()
    return {name: list(table) for name, table in tables.items()} | {
        "settings": list(result.diagnostics.settings),
        "graph nodes": list(graph.nodes[result.unit_ids[0]]),
        "graph edges": list(next(iter(graph.edges.values()))),
        "annotations": list(result.annotate_spiketrains(trains)[0].annotations),
        "batch files": sorted(path.name for path in (folder / "out/a").iterdir()),
    }
