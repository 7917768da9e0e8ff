<?xml version="1.0" encoding="UTF-8"?>
<!-- ILLUSTRATIVE: a sketch of the Hayward fault, breaking whole from its middle. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <simpleFaultRupture>
    <magnitude>7.0</magnitude>
    <rake>180</rake>
    <hypocenter lon="-122.10" lat="37.70" depth="6"/>
    <simpleFaultGeometry>
      <gml:LineString><gml:posList>
        -121.82 37.40  -121.97 37.56  -122.08 37.67  -122.18 37.78  -122.25 37.87  -122.37 38.01
      </gml:posList></gml:LineString>
      <dip>90</dip>
      <upperSeismoDepth>0</upperSeismoDepth>
      <lowerSeismoDepth>12</lowerSeismoDepth>
    </simpleFaultGeometry>
  </simpleFaultRupture>
</nrml>
