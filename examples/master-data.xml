<?xml version="1.0" encoding="UTF-8"?>
<!-- Names for the product and the places of the other examples. -->
<md:EPCISMasterDataDocument xmlns:md="urn:epcglobal:epcis-masterdata:xsd:1"
    schemaVersion="1.2" creationDate="2024-05-01T00:00:00Z">
  <EPCISBody>
    <VocabularyList>
      <Vocabulary type="urn:epcglobal:epcis:vtype:EPCClass">
        <VocabularyElementList>
          <VocabularyElement id="urn:epc:idpat:sgtin:9520001.011111.*">
            <attribute id="urn:epcglobal:cbv:mda#descriptionShort">Insulin pen</attribute>
          </VocabularyElement>
        </VocabularyElementList>
      </Vocabulary>
      <Vocabulary type="urn:epcglobal:epcis:vtype:ReadPoint">
        <VocabularyElementList>
          <VocabularyElement id="urn:epc:id:sgln:9520001.00001.0">
            <attribute id="urn:epcglobal:cbv:mda#name">Munich plant</attribute>
            <children>
              <id>urn:epc:id:sgln:9520001.00001.1</id>
              <id>urn:epc:id:sgln:9520001.00001.2</id>
            </children>
          </VocabularyElement>
          <VocabularyElement id="urn:epc:id:sgln:9520001.00001.1">
            <attribute id="urn:epcglobal:cbv:mda#name">Munich packing line</attribute>
          </VocabularyElement>
          <VocabularyElement id="urn:epc:id:sgln:9520001.00001.2">
            <attribute id="urn:epcglobal:cbv:mda#name">Munich dock</attribute>
          </VocabularyElement>
        </VocabularyElementList>
      </Vocabulary>
      <Vocabulary type="urn:epcglobal:epcis:vtype:BusinessLocation">
        <VocabularyElementList>
          <VocabularyElement id="urn:epc:id:sgln:9520002.00001.0">
            <attribute id="urn:epcglobal:cbv:mda#name">Vienna warehouse</attribute>
          </VocabularyElement>
        </VocabularyElementList>
      </Vocabulary>
    </VocabularyList>
  </EPCISBody>
</md:EPCISMasterDataDocument>
