<?xml version="1.0" encoding="UTF-8"?>
<!-- Sources for tests, not for design. Traces are sketches, good to a few km, of vertical faults. Slip
rates are round figures of the size that USGS working groups have published. Each fault has a
Gutenberg-Richter law (b = 0.8, from M 6) whose moment rate is
30 GPa x length x depth x slip rate x the share of slip that is not creep. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <sourceModel name="Illustrative Bay Area">
    <sourceGroup name="crust" tectonicRegion="Active Shallow Crust">
      <!-- 307 km, 20 mm/yr, 100% seismic -->
      <simpleFaultSource id="sa" name="San Andreas">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.53 36.84  -121.70 36.95  -121.88 37.09  -122.00 37.18  -122.20 37.36
            -122.35 37.52  -122.49 37.67  -122.68 37.91  -122.83 38.09  -123.05 38.32
            -123.24 38.52  -123.69 39.00
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>13</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.689" bValue="0.8" minMag="6.0" maxMag="8.0"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 83 km, 9 mm/yr, 60% seismic -->
      <simpleFaultSource id="hay" name="Hayward">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.82 37.40  -121.97 37.56  -122.08 37.67  -122.18 37.78  -122.25 37.87
            -122.37 38.01
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>12</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.129" bValue="0.8" minMag="6.0" maxMag="7.2"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 69 km, 9 mm/yr, 100% seismic -->
      <simpleFaultSource id="rc" name="Rodgers Creek">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -122.42 38.13  -122.55 38.28  -122.70 38.45  -122.85 38.65
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>12</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.269" bValue="0.8" minMag="6.0" maxMag="7.2"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 79 km, 15 mm/yr, 30% seismic -->
      <simpleFaultSource id="cals" name="Calaveras, central">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.40 36.85  -121.52 37.07  -121.68 37.31  -121.81 37.48
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>11</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.341" bValue="0.8" minMag="6.0" maxMag="6.8"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 46 km, 6 mm/yr, 80% seismic -->
      <simpleFaultSource id="caln" name="Calaveras, northern">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.81 37.48  -121.88 37.61  -121.96 37.75  -122.03 37.86
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>13</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.028" bValue="0.8" minMag="6.0" maxMag="7.0"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 129 km, 5 mm/yr, 100% seismic -->
      <simpleFaultSource id="sg" name="San Gregorio">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -122.13 36.80  -122.31 37.12  -122.40 37.32  -122.50 37.50  -122.67 37.88
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>13</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.162" bValue="0.8" minMag="6.0" maxMag="7.4"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 59 km, 5 mm/yr, 50% seismic -->
      <simpleFaultSource id="cgv" name="Concord-Green Valley">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.99 37.90  -122.09 38.04  -122.15 38.20  -122.19 38.40
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>14</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="2.880" bValue="0.8" minMag="6.0" maxMag="7.0"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 54 km, 2 mm/yr, 100% seismic -->
      <simpleFaultSource id="gv" name="Greenville">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -121.52 37.45  -121.68 37.70  -121.83 37.87
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>15</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="2.777" bValue="0.8" minMag="6.0" maxMag="7.0"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- 31 km, 1 mm/yr, 100% seismic -->
      <simpleFaultSource id="wn" name="West Napa">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>
            -122.25 38.16  -122.33 38.30  -122.39 38.42
          </gml:posList></gml:LineString>
          <dip>90</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>12</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="2.533" bValue="0.8" minMag="6.0" maxMag="6.6"/>
        <rake>180</rake>
      </simpleFaultSource>
      <!-- about 0.25 events of M 5 or more a year -->
      <areaSource id="bg" name="Background">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>
            -121.9 36.7  -121.1 37.0  -122.4 38.8  -123.2 38.4
          </gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>15</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="4.4" bValue="1.0" minMag="5.0" maxMag="6.6"/>
        <nodalPlaneDist>
          <nodalPlane probability="1.0" strike="325" dip="90" rake="180"/>
        </nodalPlaneDist>
        <hypoDepthDist>
          <hypoDepth probability="1.0" depth="8"/>
        </hypoDepthDist>
      </areaSource>
    </sourceGroup>
  </sourceModel>
</nrml>
