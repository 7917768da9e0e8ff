<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="gmm">
    <logicTreeBranchSet branchSetID="gmm" uncertaintyType="gmpeModel"
                        applyToTectonicRegionType="Active Shallow Crust">
      <logicTreeBranch branchID="ASK">
        <uncertaintyModel>AbrahamsonEtAl2014</uncertaintyModel>
        <uncertaintyWeight>0.25</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="BSSA">
        <uncertaintyModel>BooreEtAl2014</uncertaintyModel>
        <uncertaintyWeight>0.25</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="CB">
        <uncertaintyModel>CampbellBozorgnia2014</uncertaintyModel>
        <uncertaintyWeight>0.25</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="CY">
        <uncertaintyModel>ChiouYoungs2014</uncertaintyModel>
        <uncertaintyWeight>0.25</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
