<?xml version="1.0" encoding="UTF-8"?>
<!-- For the last step of docs/site-study.md, which writes updated.hdf5. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="gmm">
    <logicTreeBranchSet branchSetID="gmm" uncertaintyType="gmpeModel"
                        applyToTectonicRegionType="Active Shallow Crust">
      <logicTreeBranch branchID="ergodic">
        <uncertaintyModel>BooreEtAl2014</uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="path">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path"]
        </uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="site">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["site"]
        </uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="both">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
        </uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="updated">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          model_file = "updated.hdf5"
        </uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
