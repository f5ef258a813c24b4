<?xml version="1.0" encoding="utf-8"?>
<!-- A simulated device. It has the vendor id of the IO-Link Community's examples, and only the parts that fieldtap reads. -->
<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <DocumentInfo version="V1.0" releaseDate="2026-12-21" copyright="The fieldtap authors, Apache-2.0"/>
  <ProfileBody>
    <DeviceIdentity vendorId="65535" deviceId="9002" vendorName="fieldtap simulator">
      <DeviceName textId="T_Pressure_sensor"/>
      <DeviceVariantCollection>
        <DeviceVariant productId="SIM-P">
          <Name textId="T_Pressure_sensor"/>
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
        <StdVariableRef id="V_ProcessDataInput"/>
        <Variable id="V_Damping" index="64" accessRights="rw" defaultValue="60">
          <Datatype xsi:type="UIntegerT" bitLength="16">
            <ValueRange lowerValue="0" upperValue="4000"/>
          </Datatype>
          <Name textId="T_Damping"/>
        </Variable>
      </VariableCollection>
      <ProcessDataCollection>
        <ProcessData id="ProcessData">
          <ProcessDataIn id="ProcessDataIn" bitLength="32">
            <Datatype xsi:type="RecordT" bitLength="32" subindexAccessSupported="false">
              <RecordItem subindex="1" bitOffset="16">
                <SimpleDatatype xsi:type="IntegerT" bitLength="16">
                  <ValueRange lowerValue="0" upperValue="25000"/>
                  <SingleValue value="32760">
                    <Name textId="T_OL"/>
                  </SingleValue>
                </SimpleDatatype>
                <Name textId="T_Pressure"/>
              </RecordItem>
              <RecordItem subindex="2" bitOffset="0">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_OUT1"/>
              </RecordItem>
            </Datatype>
            <Name textId="T_Inputs"/>
          </ProcessDataIn>
        </ProcessData>
      </ProcessDataCollection>
      <UserInterface>
        <ProcessDataRefCollection>
          <ProcessDataRef processDataId="ProcessDataIn">
            <ProcessDataRecordItemInfo subindex="1" gradient="0.01" offset="0" unitCode="1137"/>
          </ProcessDataRef>
        </ProcessDataRefCollection>
        <MenuCollection>
          <Menu id="M_Identity">
            <VariableRef variableId="V_ProductName"/>
            <VariableRef variableId="V_SerialNumber"/>
            <VariableRef variableId="V_ApplicationSpecificTag"/>
          </Menu>
          <Menu id="M_Parameters">
            <VariableRef variableId="V_Damping" unitCode="1056"/>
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
      <Text id="T_Damping" value="Damping"/>
      <Text id="T_Pressure_sensor" value="Pressure sensor"/>
      <Text id="T_OL" value="OL"/>
      <Text id="T_Pressure" value="Pressure"/>
      <Text id="T_OUT1" value="OUT1"/>
      <Text id="T_Inputs" value="Inputs"/>
    </PrimaryLanguage>
  </ExternalTextCollection>
</IODevice>
