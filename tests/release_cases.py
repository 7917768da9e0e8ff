"""Calculations whose results at release 0.1 are in data/release_0_1.json. Never remake it."""

from helpers import compute, context

ALL = ["path", "site", "source"]
IMTS = {"BaylessAbrahamson2018": ["EAS(1)", "EAS(7)"], "BooreEtAl2014": ["PGA", "SA(1.0)"]}
ARGUMENTS = [
    {},
    {"terms": ALL},
    {"terms": ALL, "epsilon": 1.5},
    {"terms": ALL, "realization": 19},
    {"phi_sp": 0.4, "magnitude_taper": [6, 8]},
    {"source_point": "hypocentre"},
]


def by_hand(make):
    """Mean, sigma, tau and phi of `make(**arguments)`; the last site is where terms fade."""
    out = []
    for base, imts in IMTS.items():
        for arguments in ARGUMENTS:
            gsim = make(**{"gmpe_name": base, "source_point": "closest"} | arguments)
            for mag in (4, 7):
                ctx = context(3, mag=mag, lat=[37.6, 37.85, 38.5])
                ctx.hypo_lon -= 0.05
                out.append(compute(gsim, ctx, *imts))
    return out


def job(engine, choice):
    """Curves of the demo's sources, with these lines in each branch."""
    branch = f'[CGMFAS]\nsource_point = "closest"\n{choice}'
    return engine.run(branch, f'{branch}\nterms = ["path", "site"]\nrealization = 3').curves()
