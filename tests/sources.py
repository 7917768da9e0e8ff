"""One small source of every kind, near the Hayward fault, as NRML."""

from helpers import nrml

_MFD = '<incrementalMFD minMag="6.1" binWidth="0.4"><occurRates>0.01 0.004</occurRates></incrementalMFD>'  # noqa: E501
_SCALING = "<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
_LAYER = "<upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>14</lowerSeismoDepth>"
_PLANES = (
    '<nodalPlaneDist><nodalPlane probability="0.6" strike="325" dip="90" rake="180"/>'
    '<nodalPlane probability="0.4" strike="100" dip="45" rake="90"/></nodalPlaneDist>'
    '<hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist>'
)


def _line(points):
    return f"<gml:LineString><gml:posList>{points}</gml:posList></gml:LineString>"


def _kite(*tops):
    return "".join(
        f"<profile>{_line(f'{x} {y} 1 {x + 0.05:.2f} {y + 0.02:.2f} 13')}</profile>"
        for x, y in tops
    )


def _plane(x0, y0, x1, y1):
    corners = {"topLeft": (x0, y0, 1), "topRight": (x1, y1, 1)}
    corners |= {"bottomLeft": (x0, y0, 12), "bottomRight": (x1, y1, 12)}
    inner = "".join(f'<{k} lon="{x}" lat="{y}" depth="{z}"/>' for k, (x, y, z) in corners.items())
    return f"<planarSurface>{inner}</planarSurface>"


_SIMPLE = (
    f"<simpleFaultGeometry>{_line('-121.97 37.56 -122.08 37.67 -122.25 37.87')}<dip>60</dip>"
    f"{_LAYER}</simpleFaultGeometry>"
)
_RAKE = "<rake>180</rake>"
BODIES = {
    "pointSource": "<pointGeometry><gml:Point><gml:pos>-122.1 37.7</gml:pos></gml:Point>"
    f"{_LAYER}</pointGeometry>{_SCALING}{_MFD}{_PLANES}",
    "multiPointSource": "<multiPointGeometry><gml:posList>-122.1 37.7 -122.0 37.6</gml:posList>"
    f'{_LAYER}</multiPointGeometry>{_SCALING}<multiMFD kind="arbitraryMFD" size="2">'
    "<magnitudes>5.5 6.2</magnitudes><occurRates>0.01 0.005</occurRates><lengths>1 1</lengths>"
    f"</multiMFD>{_PLANES}",
    "areaSource": "<areaGeometry><gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>"
    "-122.3 37.5 -121.9 37.5 -121.9 37.9 -122.3 37.9</gml:posList></gml:LinearRing></gml:exterior>"
    f"</gml:Polygon>{_LAYER}</areaGeometry>{_SCALING}{_MFD}{_PLANES}",
    "simpleFaultSource": f"{_SIMPLE}{_SCALING}{_MFD}{_RAKE}",
    "complexFaultSource": "<complexFaultGeometry>"
    f"<faultTopEdge>{_line('-121.97 37.56 1 -122.25 37.87 2')}</faultTopEdge>"
    f"<faultBottomEdge>{_line('-121.90 37.60 13 -122.15 37.91 15')}</faultBottomEdge>"
    f"</complexFaultGeometry>{_SCALING}{_MFD}{_RAKE}",
    "kiteFaultSource": f"<kiteSurface>{_kite((-121.97, 37.56), (-122.08, 37.67), (-122.25, 37.87))}"
    f"</kiteSurface>{_SCALING}{_MFD}{_RAKE}",
    "characteristicFaultSource": f"{_MFD}{_RAKE}<surface>{_plane(-121.97, 37.56, -122.08, 37.67)}"
    f"{_plane(-122.1, 37.67, -122.25, 37.87)}</surface>",
    "nonParametricSeismicSource": '<simpleFaultRupture probs_occur="0.99 0.01">'
    f'<magnitude>6.7</magnitude>{_RAKE}<hypocenter lon="-122.04" lat="37.69" depth="7"/>{_SIMPLE}'
    "</simpleFaultRupture>",
    "multiFaultSource": "".join(
        f'<multiPlanesRupture probs_occur="0.99 0.01"><magnitude>{mag}</magnitude>'
        f'<sectionIndexes indexes="{indexes}"/>{_RAKE}</multiPlanesRupture>'
        for mag, indexes in ((6.2, "0"), (6.8, "0,1"))
    ),
}
_TOPS = [((-121.97, 37.56), (-122.08, 37.67)), ((-122.12, 37.68), (-122.25, 37.87))]
_SECTIONS = "".join(
    f'<section id="{number}"><kiteSurface>{_kite(*tops)}</kiteSurface></section>'
    for number, tops in enumerate(_TOPS)
)
SECTIONS = nrml(f'<geometryModel name="sections">{_SECTIONS}</geometryModel>')
SOURCE_TREE = nrml(
    '<logicTree logicTreeID="s"><logicTreeBranchSet branchSetID="s" uncertaintyType="sourceModel">'
    '<logicTreeBranch branchID="s"><uncertaintyModel>all.xml sections.xml</uncertaintyModel>'
    "<uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch></logicTreeBranchSet></logicTree>"
)


# Engine 3.25 fails, with any GSIM, on a task that has a multi-fault source and another fault.
MULTI_FAULT = ["multiFaultSource"]
OTHERS = [kind for kind in BODIES if kind not in MULTI_FAULT]
FAMILIES = {"multi-fault": MULTI_FAULT, "others": OTHERS}


def source_model(*kinds):
    groups = "".join(
        f'<sourceGroup tectonicRegion="Active Shallow Crust"><{kind} id="{kind}" name="{kind}">\n'
        f"{BODIES[kind]}</{kind}></sourceGroup>"
        for kind in kinds
    )
    return nrml(f'<sourceModel name="kinds" investigation_time="1">{groups}</sourceModel>')


def load(kind, folder, spacing=3.0, scaling="WC1994"):
    """The source as hazardlib's objects; areas and multi-points split into their points."""
    from openquake.hazardlib import nrml, sourceconverter

    (folder / "source.xml").write_text(source_model(kind).replace("WC1994", scaling))
    converter = sourceconverter.SourceConverter(1.0, spacing, spacing, 0.4, 15.0)
    [[source]] = nrml.to_python(str(folder / "source.xml"), converter)
    return list(source) if kind in ("areaSource", "multiPointSource") else [source]


def write_job(engine, kinds):
    """Write sources of these kinds, and return the settings that use them."""
    engine.write("all.xml", source_model(*kinds))
    engine.write("sections.xml", SECTIONS)
    engine.write("sources.xml", SOURCE_TREE)
    return {
        "source_model_logic_tree_file": "sources.xml",
        "complex_fault_mesh_spacing": 4,
        "area_source_discretization": 12,
    }
