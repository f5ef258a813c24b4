<?xml version="1.0" encoding="utf-8"?>
<!-- A simulated device. It has the vendor id of the IO-Link Community's examples, and only the parts that fieldtap reads. -->
<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <DocumentInfo version="V1.0" releaseDate="2026-12-21" copyright="The fieldtap authors, Apache-2.0"/>
  <ProfileBody>
    <DeviceIdentity vendorId="65535" deviceId="9003" vendorName="fieldtap simulator">
      <DeviceName textId="T_Vibration_sensor"/>
      <DeviceVariantCollection>
        <DeviceVariant productId="SIM-V">
          <Name textId="T_Vibration_sensor"/>
        </DeviceVariant>
      </DeviceVariantCollection>
    </DeviceIdentity>
    <DeviceFunction>
      <VariableCollection>
        <StdVariableRef id="V_DirectParameters_1"/>
        <StdVariableRef id="V_VendorName"/>
        <StdVariableRef id="V_ProductName"/>
        <StdVariableRef id="V_SerialNumber"/>
        <StdVariableRef id="V_ApplicationSpecificTag"/>
        <StdVariableRef id="V_DeviceStatus"/>
        <StdVariableRef id="V_DetailedDeviceStatus" fixedLengthRestriction="1"/>
        <StdVariableRef id="V_ProcessDataInput"/>
        <Variable id="V_Limit" index="64" accessRights="rw" defaultValue="450">
          <Datatype xsi:type="IntegerT" bitLength="16">
            <ValueRange lowerValue="0" upperValue="4500"/>
          </Datatype>
          <Name textId="T_Velocity_Limit"/>
        </Variable>
      </VariableCollection>
      <ProcessDataCollection>
        <ProcessData id="ProcessData">
          <ProcessDataIn id="ProcessDataIn" bitLength="112">
            <Datatype xsi:type="RecordT" bitLength="112" subindexAccessSupported="false">
              <RecordItem subindex="1" bitOffset="96">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="0" upperValue="4500"/>
                  <SingleValue value="32760">
                    <Name textId="T_OL"/>
                  </SingleValue>
                  <SingleValue value="32764">
                    <Name textId="T_NoData"/>
                  </SingleValue>
                </SimpleDatatype>
                <Name textId="T_Velocity"/>
              </RecordItem>
              <RecordItem subindex="2" bitOffset="80">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="0" upperValue="4900"/>
                </SimpleDatatype>
                <Name textId="T_Acceleration_Peak"/>
              </RecordItem>
              <RecordItem subindex="3" bitOffset="64">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="0" upperValue="4900"/>
                </SimpleDatatype>
                <Name textId="T_Acceleration_RMS"/>
              </RecordItem>
              <RecordItem subindex="4" bitOffset="48">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="10" upperValue="500"/>
                </SimpleDatatype>
                <Name textId="T_Crest_Factor"/>
              </RecordItem>
              <RecordItem subindex="5" bitOffset="32">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="-300" upperValue="800"/>
                </SimpleDatatype>
                <Name textId="T_Temperature"/>
              </RecordItem>
              <RecordItem subindex="6" bitOffset="16">
                <SimpleDatatype xsi:type="UIntegerT" bitLength="16">
                  <ValueRange lowerValue="0" upperValue="6000"/>
                </SimpleDatatype>
                <Name textId="T_Speed"/>
              </RecordItem>
              <RecordItem subindex="7" bitOffset="4">
                <SimpleDatatype xsi:type="UIntegerT" bitLength="4">
                  <SingleValue value="0">
                    <Name textId="T_Good"/>
                  </SingleValue>
                  <SingleValue value="1">
                    <Name textId="T_Watch"/>
                  </SingleValue>
                  <SingleValue value="2">
                    <Name textId="T_Worn"/>
                  </SingleValue>
                </SimpleDatatype>
                <Name textId="T_Condition"/>
              </RecordItem>
              <RecordItem subindex="8" bitOffset="0">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_OUT1"/>
              </RecordItem>
            </Datatype>
            <Name textId="T_Inputs"/>
          </ProcessDataIn>
        </ProcessData>
      </ProcessDataCollection>
      <EventCollection>
        <Event code="36000" type="Warning">
          <Name textId="T_Bearing_wear"/>
        </Event>
      </EventCollection>
      <UserInterface>
        <ProcessDataRefCollection>
          <ProcessDataRef processDataId="ProcessDataIn">
            <ProcessDataRecordItemInfo subindex="1" gradient="0.01" offset="0" unitCode="1062"/>
            <ProcessDataRecordItemInfo subindex="2" gradient="0.1" offset="0" unitCode="1076"/>
            <ProcessDataRecordItemInfo subindex="3" gradient="0.1" offset="0" unitCode="1076"/>
            <ProcessDataRecordItemInfo subindex="4" gradient="0.1" offset="0"/>
            <ProcessDataRecordItemInfo subindex="5" gradient="0.1" offset="0" unitCode="1001"/>
            <ProcessDataRecordItemInfo subindex="6" gradient="1" offset="0" unitCode="1085"/>
          </ProcessDataRef>
        </ProcessDataRefCollection>
        <MenuCollection>
          <Menu id="M_Identity">
            <VariableRef variableId="V_ProductName"/>
            <VariableRef variableId="V_SerialNumber"/>
            <VariableRef variableId="V_ApplicationSpecificTag"/>
          </Menu>
          <Menu id="M_Parameters">
            <VariableRef variableId="V_Limit" gradient="0.01" offset="0" unitCode="1062"/>
          </Menu>
          <Menu id="M_Observation">
            <VariableRef variableId="V_ProcessDataInput"/>
          </Menu>
        </MenuCollection>
        <ObserverRoleMenuSet>
          <IdentificationMenu menuId="M_Identity"/>
          <ParameterMenu menuId="M_Parameters"/>
          <ObservationMenu menuId="M_Observation"/>
        </ObserverRoleMenuSet>
        <MaintenanceRoleMenuSet>
          <IdentificationMenu menuId="M_Identity"/>
          <ParameterMenu menuId="M_Parameters"/>
          <ObservationMenu menuId="M_Observation"/>
        </MaintenanceRoleMenuSet>
        <SpecialistRoleMenuSet>
          <IdentificationMenu menuId="M_Identity"/>
          <ParameterMenu menuId="M_Parameters"/>
          <ObservationMenu menuId="M_Observation"/>
        </SpecialistRoleMenuSet>
      </UserInterface>
    </DeviceFunction>
  </ProfileBody>
  <CommNetworkProfile xsi:type="IOLinkCommNetworkProfileT" iolinkRevision="V1.1"/>
  <ExternalTextCollection>
    <PrimaryLanguage xml:lang="en">
      <Text id="T_Velocity_Limit" value="Velocity Limit"/>
      <Text id="T_Vibration_sensor" value="Vibration sensor"/>
      <Text id="T_OL" value="OL"/>
      <Text id="T_NoData" value="NoData"/>
      <Text id="T_Velocity" value="Velocity"/>
      <Text id="T_Acceleration_Peak" value="Acceleration Peak"/>
      <Text id="T_Acceleration_RMS" value="Acceleration RMS"/>
      <Text id="T_Crest_Factor" value="Crest Factor"/>
      <Text id="T_Temperature" value="Temperature"/>
      <Text id="T_Speed" value="Speed"/>
      <Text id="T_Good" value="Good"/>
      <Text id="T_Watch" value="Watch"/>
      <Text id="T_Worn" value="Worn"/>
      <Text id="T_Condition" value="Condition"/>
      <Text id="T_OUT1" value="OUT1"/>
      <Text id="T_Inputs" value="Inputs"/>
      <Text id="T_Bearing_wear" value="Bearing wear"/>
    </PrimaryLanguage>
  </ExternalTextCollection>
</IODevice>
