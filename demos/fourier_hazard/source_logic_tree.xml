<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="sources">
    <logicTreeBranchSet branchSetID="sources" uncertaintyType="sourceModel">
      <logicTreeBranch branchID="ucerf3">
        <uncertaintyModel>source_model.xml source_sections.xml</uncertaintyModel>
        <uncertaintyWeight>1.0</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
