<?xml version="1.0" encoding="UTF-8"?>
<!-- Every type of event and every standard field of EPCIS 1.2. -->
<epcis:EPCISDocument xmlns:epcis="urn:epcglobal:epcis:xsd:1" xmlns:v="http://vendor.example/ns"
    xmlns:h="http://www.unece.org/cefact/namespaces/StandardBusinessDocumentHeader"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xsd="http://www.w3.org/2001/XMLSchema"
    schemaVersion="1.2" creationDate="2024-03-01T12:00:00Z">
  <EPCISHeader>
    <h:StandardBusinessDocumentHeader>
      <h:HeaderVersion>1.0</h:HeaderVersion>
      <h:Sender><h:Identifier Authority="SGLN">urn:epc:id:sgln:9520001.00001.0</h:Identifier></h:Sender>
      <h:Receiver><h:Identifier Authority="SGLN">urn:epc:id:sgln:9520002.00001.0</h:Identifier></h:Receiver>
      <h:DocumentIdentification>
        <h:Standard>EPCglobal</h:Standard>
        <h:TypeVersion>1.2</h:TypeVersion>
        <h:InstanceIdentifier>shipment-17</h:InstanceIdentifier>
        <h:Type>Events</h:Type>
        <h:CreationDateAndTime>2024-03-01T12:00:00Z</h:CreationDateAndTime>
      </h:DocumentIdentification>
    </h:StandardBusinessDocumentHeader>
  </EPCISHeader>
  <EPCISBody>
    <EventList>
      <ObjectEvent v:shift="night">
        <eventTime>2024-03-01T01:00:00.123456789+01:00</eventTime>
        <recordTime>2001-01-01T00:00:00Z</recordTime>
        <eventTimeZoneOffset>+01:00</eventTimeZoneOffset>
        <baseExtension><eventID>urn:uuid:00000000-0000-4000-8000-000000000001</eventID></baseExtension>
        <epcList><epc>urn:epc:id:sgtin:9520001.011111.1</epc><epc>urn:epc:id:sgtin:9520001.011111.A.2</epc></epcList>
        <action>ADD</action>
        <bizStep>urn:epcglobal:cbv:bizstep:commissioning</bizStep>
        <disposition>urn:epcglobal:cbv:disp:active</disposition>
        <readPoint><id>urn:epc:id:sgln:9520001.00001.1</id><v:antenna>3</v:antenna></readPoint>
        <bizLocation><id>urn:epc:id:sgln:9520001.00001.0</id></bizLocation>
        <extension>
          <quantityList>
            <quantityElement><epcClass>urn:epc:class:lgtin:9520001.022222.L1</epcClass><quantity>12.50</quantity><uom>KGM</uom></quantityElement>
          </quantityList>
          <ilmd><v:bestBefore xsi:type="xsd:date">2025-03-01</v:bestBefore></ilmd>
        </extension>
        <v:temperature unit="CEL">4.5, 5, 5.25</v:temperature>
        <v:check><v:by><name>line 2</name></v:by><v:passed xsi:type="xsd:boolean">true</v:passed></v:check>
        <v:note>keep <v:b>dry</v:b> &amp; cool</v:note>
      </ObjectEvent>
      <AggregationEvent>
        <eventTime>2024-03-01T02:00:00Z</eventTime>
        <eventTimeZoneOffset>-05:00</eventTimeZoneOffset>
        <parentID>urn:epc:id:sscc:9520001.0000000001</parentID>
        <childEPCs><epc>urn:epc:id:sgtin:9520001.011111.1</epc></childEPCs>
        <action>ADD</action>
        <bizStep>https://ref.gs1.org/cbv/BizStep-packing</bizStep>
        <readPoint><id>urn:epc:id:sgln:9520001.00001.2</id></readPoint>
        <extension>
          <childQuantityList>
            <quantityElement><epcClass>urn:epc:idpat:sgtin:9520001.033333.*</epcClass><quantity>40</quantity></quantityElement>
          </childQuantityList>
        </extension>
      </AggregationEvent>
      <TransactionEvent>
        <eventTime>2024-03-01T03:00:00Z</eventTime>
        <eventTimeZoneOffset>+00:00</eventTimeZoneOffset>
        <bizTransactionList>
          <bizTransaction type="urn:epcglobal:cbv:btt:po">urn:epc:id:gdti:9520002.00001.7</bizTransaction>
          <bizTransaction type="urn:epcglobal:cbv:btt:inv">urn:epc:id:gdti:9520001.00001.8</bizTransaction>
          <bizTransaction>urn:epc:id:gdti:9520001.00001.9</bizTransaction>
        </bizTransactionList>
        <parentID>urn:epc:id:sscc:9520001.0000000002</parentID>
        <epcList><epc>urn:epc:id:sscc:9520001.0000000001</epc></epcList>
        <action>OBSERVE</action>
        <bizStep>urn:epcglobal:cbv:bizstep:shipping</bizStep>
        <disposition>urn:epcglobal:cbv:disp:in_transit</disposition>
        <extension>
          <sourceList><source type="urn:epcglobal:cbv:sdt:owning_party">urn:epc:id:sgln:9520001.00001.0</source></sourceList>
          <destinationList><destination type="urn:epcglobal:cbv:sdt:location">urn:epc:id:sgln:9520002.00001.0</destination></destinationList>
        </extension>
      </TransactionEvent>
      <QuantityEvent>
        <eventTime>2024-03-01T04:00:00Z</eventTime>
        <eventTimeZoneOffset>+00:00</eventTimeZoneOffset>
        <epcClass>urn:epc:idpat:sgtin:9520001.044444.*</epcClass>
        <quantity>200</quantity>
        <bizLocation><id>urn:epc:id:sgln:9520002.00001.0</id></bizLocation>
      </QuantityEvent>
      <extension>
        <TransformationEvent>
          <eventTime>2024-03-01T05:00:00Z</eventTime>
          <eventTimeZoneOffset>+00:00</eventTimeZoneOffset>
          <inputEPCList><epc>urn:epc:id:sgtin:9520001.011111.1</epc></inputEPCList>
          <inputQuantityList>
            <quantityElement><epcClass>urn:epc:class:lgtin:9520001.022222.L1</epcClass></quantityElement>
          </inputQuantityList>
          <outputEPCList><epc>urn:epc:id:sgtin:9520002.055555.1</epc></outputEPCList>
          <outputQuantityList>
            <quantityElement><epcClass>urn:epc:class:lgtin:9520002.066666.L9</epcClass><quantity>3</quantity></quantityElement>
          </outputQuantityList>
          <transformationID>urn:epc:id:gdti:9520002.00002.1</transformationID>
          <ilmd><v:lot>007</v:lot></ilmd>
        </TransformationEvent>
      </extension>
      <ObjectEvent>
        <eventTime>2024-03-01T06:00:00Z</eventTime>
        <eventTimeZoneOffset>+00:00</eventTimeZoneOffset>
        <baseExtension>
          <eventID>ni:///sha-256;0000000000000000000000000000000000000000000000000000000000000006?ver=CBV2.0</eventID>
          <errorDeclaration>
            <declarationTime>2024-03-02T00:00:00.0005Z</declarationTime>
            <reason>urn:epcglobal:cbv:er:incorrect_data</reason>
            <correctiveEventIDs><correctiveEventID>urn:uuid:00000000-0000-4000-8000-000000000007</correctiveEventID></correctiveEventIDs>
            <v:ticket>41</v:ticket>
          </errorDeclaration>
        </baseExtension>
        <epcList><epc>https://id.example.com/01/09520002555550/21/1</epc></epcList>
        <action>DELETE</action>
      </ObjectEvent>
    </EventList>
  </EPCISBody>
</epcis:EPCISDocument>
