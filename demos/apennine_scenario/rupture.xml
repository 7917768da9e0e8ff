<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up rupture with the region's usual strike and dip. It is no mapped fault, and no past earthquake. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<simpleFaultRupture>
<magnitude>6.7</magnitude><rake>-90</rake>
<hypocenter lon="13.29" lat="42.57" depth="8"/>
<simpleFaultGeometry><gml:LineString><gml:posList>13.27 42.72 13.45 42.48</gml:posList></gml:LineString>
<dip>50</dip><upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>12</lowerSeismoDepth></simpleFaultGeometry>
</simpleFaultRupture>
</nrml>
