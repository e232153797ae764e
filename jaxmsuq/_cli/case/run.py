"""Both stages of a study, with the offline one taken from a stored model if there is one."""

import tempfile
import time
from pathlib import Path

import jax

from ..._entry import prepare
from ..._files.storing.store import load, save
from ..._problem.model import Model
from .report import Report
from .study import Study


def run_case(path: Path, output: Path | None, rebuild: bool) -> None:
    """Solve a case, write its results and print its summary."""
    study = Study(path)
    report = Report(study, output or study.output.folder)
    for folder in (report.folder, *([study.output.model.parent] if study.output.model else [])):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # Better to fail now than after the work.
    with report.noting_warnings():
        model = _offline(study, report, rebuild)
        start = time.perf_counter()
        source = [lambda *_: 0.0, *study.source]  # The function makes the list a sum.
        solution = model(source)
        jax.block_until_ready(solution.std)
        report.say("Online", f"{time.perf_counter() - start:.1f} s, compilation included")
        report.write_fields(solution)
        report.write_observations(model, source)
    report.write_summary()


def _offline(study: Study, report: Report, rebuild: bool) -> Model:
    path, start = study.output.model, time.perf_counter()
    if path and path.exists() and not rebuild:
        stored = _load(path, study)
        report.say("Coefficient", stored["coefficient"])
        report.say("Offline", f"reused {path}")
        return stored["model"]
    problem, words = study.problem()
    report.say("Coefficient", words)
    model = prepare(problem, study.method)
    report.say("Offline", f"{time.perf_counter() - start:.1f} s, compilation included")
    if path:
        save(path, {"model": model, "coefficient": words, "case": study.fingerprints()})
    return model


def _load(path: Path, study: Study) -> dict:
    remedy = "Pass --rebuild to replace it, or name another model in [output]."
    try:
        stored = load(path)
    except ValueError as error:
        raise ValueError(f"{str(error).rstrip('.')}. {remedy}") from None
    if not isinstance(stored, dict) or stored.keys() != {"model", "coefficient", "case"}:
        raise ValueError(f"{path} was not stored by this command. {remedy}")
    parts = study.fingerprints().items()
    if changed := [part for part, digest in parts if stored["case"].get(part) != digest]:
        raise ValueError(f"the {' and '.join(changed)} changed since {path} was built. {remedy}")
    return stored
