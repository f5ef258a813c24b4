<?xml version="1.0" encoding="utf-8"?>
<!-- A simulated device. It has the vendor id of the IO-Link Community's examples, and only the parts that fieldtap reads. -->
<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <DocumentInfo version="V1.0" releaseDate="2026-12-21" copyright="The fieldtap authors, Apache-2.0"/>
  <ProfileBody>
    <DeviceIdentity vendorId="65535" deviceId="9004" vendorName="fieldtap simulator">
      <DeviceName textId="T_Signal_lamp"/>
      <DeviceVariantCollection>
        <DeviceVariant productId="SIM-L">
          <Name textId="T_Signal_lamp"/>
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
        <Variable id="V_Brightness" index="64" accessRights="rw" defaultValue="80">
          <Datatype xsi:type="UIntegerT" bitLength="8">
            <ValueRange lowerValue="0" upperValue="100"/>
          </Datatype>
          <Name textId="T_Brightness"/>
        </Variable>
      </VariableCollection>
      <ProcessDataCollection>
        <ProcessData id="ProcessData">
          <ProcessDataIn id="ProcessDataIn" bitLength="8">
            <Datatype xsi:type="RecordT" bitLength="8" subindexAccessSupported="false">
              <RecordItem subindex="1" bitOffset="0">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_Lit"/>
              </RecordItem>
            </Datatype>
            <Name textId="T_Inputs"/>
          </ProcessDataIn>
          <ProcessDataOut id="ProcessDataOut" bitLength="8">
            <Datatype xsi:type="RecordT" bitLength="8" subindexAccessSupported="false">
              <RecordItem subindex="1" bitOffset="4">
                <SimpleDatatype xsi:type="UIntegerT" bitLength="2">
                  <SingleValue value="0">
                    <Name textId="T_Off"/>
                  </SingleValue>
                  <SingleValue value="1">
                    <Name textId="T_Green"/>
                  </SingleValue>
                  <SingleValue value="2">
                    <Name textId="T_Yellow"/>
                  </SingleValue>
                  <SingleValue value="3">
                    <Name textId="T_Red"/>
                  </SingleValue>
                </SimpleDatatype>
                <Name textId="T_Colour"/>
              </RecordItem>
              <RecordItem subindex="2" bitOffset="0">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_Buzzer"/>
              </RecordItem>
            </Datatype>
            <Name textId="T_Outputs"/>
          </ProcessDataOut>
        </ProcessData>
      </ProcessDataCollection>
      <UserInterface>
        <MenuCollection>
          <Menu id="M_Identity">
            <VariableRef variableId="V_ProductName"/>
            <VariableRef variableId="V_SerialNumber"/>
            <VariableRef variableId="V_ApplicationSpecificTag"/>
          </Menu>
          <Menu id="M_Parameters">
            <VariableRef variableId="V_Brightness" unitCode="1342"/>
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
      <Text id="T_Brightness" value="Brightness"/>
      <Text id="T_Signal_lamp" value="Signal lamp"/>
      <Text id="T_Lit" value="Lit"/>
      <Text id="T_Inputs" value="Inputs"/>
      <Text id="T_Off" value="Off"/>
      <Text id="T_Green" value="Green"/>
      <Text id="T_Yellow" value="Yellow"/>
      <Text id="T_Red" value="Red"/>
      <Text id="T_Colour" value="Colour"/>
      <Text id="T_Buzzer" value="Buzzer"/>
      <Text id="T_Outputs" value="Outputs"/>
    </PrimaryLanguage>
  </ExternalTextCollection>
</IODevice>
