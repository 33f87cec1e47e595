<?xml version="1.0" encoding="UTF-8"?>
<!-- Two items are made, packed into a case, and shipped. -->
<epcis:EPCISDocument xmlns:epcis="urn:epcglobal:epcis:xsd:1" xmlns:iot="https://example.com/iot"
    schemaVersion="1.2" creationDate="2024-05-02T12:00:00Z">
  <EPCISBody>
    <EventList>
      <ObjectEvent>
        <eventTime>2024-05-02T09:00:00+02:00</eventTime>
        <eventTimeZoneOffset>+02:00</eventTimeZoneOffset>
        <epcList>
          <epc>urn:epc:id:sgtin:9520001.011111.1</epc>
          <epc>urn:epc:id:sgtin:9520001.011111.2</epc>
        </epcList>
        <action>ADD</action>
        <bizStep>urn:epcglobal:cbv:bizstep:commissioning</bizStep>
        <readPoint><id>urn:epc:id:sgln:9520001.00001.1</id></readPoint>
        <iot:temperature>4.5, 5, 5.25</iot:temperature>
      </ObjectEvent>
      <AggregationEvent>
        <eventTime>2024-05-02T09:30:00+02:00</eventTime>
        <eventTimeZoneOffset>+02:00</eventTimeZoneOffset>
        <parentID>urn:epc:id:sscc:9520001.0000000001</parentID>
        <childEPCs>
          <epc>urn:epc:id:sgtin:9520001.011111.1</epc>
          <epc>urn:epc:id:sgtin:9520001.011111.2</epc>
        </childEPCs>
        <action>ADD</action>
        <bizStep>urn:epcglobal:cbv:bizstep:packing</bizStep>
        <readPoint><id>urn:epc:id:sgln:9520001.00001.1</id></readPoint>
      </AggregationEvent>
      <ObjectEvent>
        <eventTime>2024-05-02T11:00:00+02:00</eventTime>
        <eventTimeZoneOffset>+02:00</eventTimeZoneOffset>
        <epcList><epc>urn:epc:id:sscc:9520001.0000000001</epc></epcList>
        <action>OBSERVE</action>
        <bizStep>urn:epcglobal:cbv:bizstep:shipping</bizStep>
        <disposition>urn:epcglobal:cbv:disp:in_transit</disposition>
        <readPoint><id>urn:epc:id:sgln:9520001.00001.2</id></readPoint>
        <iot:GPS>48.137, 11.575</iot:GPS>
      </ObjectEvent>
    </EventList>
  </EPCISBody>
</epcis:EPCISDocument>
