"""With ``site_labels`` a job has several GSIM logic trees, each for some of its sites."""

from typing import Any

from openquake.hazardlib import gsim_lt, nrml


def trees_in_file(path: Any) -> dict[str, Any]:
    """By its id, each `GsimLogicTree`. The first is for the sites that have no label."""
    return {
        node["logicTreeID"]: gsim_lt.GsimLogicTree(str(path), ["*"], node)
        for node in nrml.read(str(path)).nodes
    }


def labels_of(oq: Any) -> list[str]:
    """In the order in which a site's ``ilabel`` counts them, from 1."""
    return list(getattr(oq, "site_labels", None) or ())


def stored_tree(store: Any, label: str) -> Any:
    """Of a calculation; None if it has none for that label."""
    return store[key] if (key := f"gsim_lt{label}") in store else None
