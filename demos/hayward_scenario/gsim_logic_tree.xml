<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="gmm">
    <logicTreeBranchSet branchSetID="gmm" uncertaintyType="gmpeModel"
                        applyToTectonicRegionType="Active Shallow Crust">
      <logicTreeBranch branchID="ergodic">
        <uncertaintyModel>BooreEtAl2014</uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="cgmfas">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          model = "california"
          terms = ["path", "site"]
        </uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
