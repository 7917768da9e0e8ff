"""The paper's recipe and the paper's Gaussian process on the Italian table, beside ours."""

from pathlib import Path

import fitted
import numpy as np
from timing import row

from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.cvae import paper
from cgmfas_training.gp.paper import PaperGP
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import correlation
from cgmfas_training.training import stage_key
from cgmfas_training.validation.folds import folds_of
from cgmfas_training.validation.held_out import correlation_error, within_event_squares
from oq_cgmfas import Model
from oq_cgmfas.scoring.statistics import resampling_weights

BAND = (2.0, 15.0)  # Hz, the paper's
PHI_SP = 0.42  # no alpha reaches the paper's 0.40 on these records; the least is 0.417


def main(data: Path, work: Path, models: list[Model]) -> None:
    """`models` are the folds by event. Alpha is calibrated once, on the first fold's training."""
    whole, settings = fitted.records_of("italy", data), fitted.recipe("italy", steps=5000)
    columns = (whole.frequencies >= BAND[0]) & (whole.frequencies <= BAND[1])
    fold, stages, alpha = folds_of(whole, "event", settings), Checkpoint(work / "stages"), None
    names = ("no path term", "the paper's GP", "the paper's recipe", "our recipe")
    squares = {name: [] for name in names}
    for number, model in enumerate(models):
        seen, unseen = (whole.select(rows).at(columns) for rows in (fold != number, fold == number))
        split, key = partition(seen), stage_key(seen, settings)
        given, gp = (seen.geometry, split.within_site), PaperGP(seen, split=split)
        if alpha is None:
            trial = paper.calibrate(*given, settings.replace(phi_sp=PHI_SP), stages, key)
        else:
            trial = paper.train_paper(*given, alpha, settings, stages, key)
        alpha = trial.alpha

        def terms(records, gp=gp, trial=trial, model=model, seen=seen):
            geometry = seen.domain.geometry(*records.paths.T)
            ours = model.predict(*records.paths.T, seen.frequencies).mean
            return dict(
                zip(names, (0, gp.path_mean(geometry), trial.generator.mean(geometry), ours))
            )

        left = unseen.values - split.station_term(unseen.station)
        for name, term in terms(unseen).items():
            event = np.unique(unseen.event, return_inverse=True)[1]
            squares[name].append(np.sum(within_event_squares(left - term, event), axis=2).T)
        if number == 0:
            in_sample = {k: np.nanstd(split.within_site - t) for k, t in terms(seen).items()}
            random, observed = np.random.RandomState(0), correlation(split.within_site)
            scatter = trial.generator.scatter(seen.geometry, 2, random)
            drawn = {
                names[1]: random.normal(size=(20_000, columns.sum())),
                names[2]: np.concatenate(scatter + trial.generator.mean(seen.geometry)),
                names[3]: np.concatenate(model.sample(*seen.paths.T, draws=2))[:, columns],
            }
            print(
                f"\n{len(seen)} records; alpha {alpha:.2g}; the GP's lengths {gp.lengths.round(2)}"
            )
            print(
                f"the GP's phi_SP by likelihood: {gp.phi_sp.min():.2f} to {gp.phi_sp.max():.2f}\n"
            )
    row("", "phi_SP of training records", "interfrequency error", "held out", "its reduction")
    weights = resampling_weights(sum(map(len, squares[names[0]])))
    sd = {name: np.sqrt(np.divide(*(weights @ np.vstack(x)).T)) for name, x in squares.items()}
    for name in names:
        error = (
            f"{correlation_error(observed, correlation(drawn[name])):.2f}" if name in drawn else ""
        )
        gain = 1 - sd[name] / sd[names[0]]
        interval = "{:.1%} ({:.1%} to {:.1%})".format(
            gain[0], *np.quantile(gain[1:], [0.025, 0.975])
        )
        row(name, f"{in_sample[name]:.3f}", error, f"{sd[name][0]:.3f}", interval)
