<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="gmm">
    <logicTreeBranchSet branchSetID="gmm" uncertaintyType="gmpeModel"
                        applyToTectonicRegionType="Active Shallow Crust">
      <logicTreeBranch branchID="ergodic">
        <uncertaintyModel>
          [CGMFAS]
          # no terms: BaylessAbrahamson2018 itself, compiled
          terms = []
        </uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="cgmfas">
        <uncertaintyModel>
          [CGMFAS]
          model = "california"
          terms = ["path", "site"]
        </uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
