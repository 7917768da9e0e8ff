<?xml version='1.0' encoding='utf-8'?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="cgmfas">
    <logicTreeBranchSet branchSetID="gmm" uncertaintyType="gmpeModel" applyToTectonicRegionType="Active Shallow Crust">
      <logicTreeBranch branchID="b0">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 0
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b1">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 1
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b2">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 2
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b3">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 3
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b4">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 4
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b5">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 5
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b6">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 6
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b7">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 7
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b8">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 8
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b9">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 9
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b10">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 10
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b11">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 11
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b12">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 12
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b13">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 13
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b14">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 14
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b15">
        <uncertaintyModel>
          [CGMFAS]
          gmpe_name = "BooreEtAl2014"
          terms = ["path", "site"]
          realization = 15
        </uncertaintyModel>
        <uncertaintyWeight>0.05</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="b16">
        <uncertaintyModel>
          [BooreEtAl2014]
        </uncertaintyModel>
        <uncertaintyWeight>0.2</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
