"""Build CGM-FAS model files and their Gaussian-process reference from a flatfile."""

from oq_cgmfas.moved import Forwarder

Forwarder(
    __name__,
    {
        "distilled": "cvae.distilled",
        "hyperparameters": "gp.hyperparameters",
        "joint_gp": "gp.joint",
        "kernels": "gp.kernels",
        "optimise": "cvae.optimise",
        "paper_cvae": "cvae.paper",
        "paper_gp": "gp.paper",
        "random_effects": "gp.random_effects",
        "report": "validation.report",
        "report.analyses": "validation.report.analyses",
        "report.experiments": "validation.report.experiments",
        "report.figures": "validation.report.figures",
        "report.page": "validation.report.page",
        "scatter": "cvae.scatter",
    },
).install()
