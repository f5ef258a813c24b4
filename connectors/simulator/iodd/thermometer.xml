<?xml version="1.0" encoding="utf-8"?>
<!-- A simulated device. It has the vendor id of the IO-Link Community's examples, and only the parts that fieldtap reads. -->
<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <DocumentInfo version="V1.0" releaseDate="2026-12-21" copyright="The fieldtap authors, Apache-2.0"/>
  <ProfileBody>
    <DeviceIdentity vendorId="65535" deviceId="9001" vendorName="fieldtap simulator">
      <DeviceName textId="T_Thermometer"/>
      <DeviceVariantCollection>
        <DeviceVariant productId="SIM-T">
          <Name textId="T_Thermometer"/>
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
        <Variable id="V_Unit" index="64" accessRights="rw" defaultValue="0">
          <Datatype xsi:type="UIntegerT" bitLength="8">
            <SingleValue value="0">
              <Name textId="T_degC"/>
            </SingleValue>
            <SingleValue value="1">
              <Name textId="T_degF"/>
            </SingleValue>
          </Datatype>
          <Name textId="T_Unit"/>
        </Variable>
        <Variable id="V_SwitchPoint" index="65" accessRights="rw" defaultValue="600">
          <Datatype xsi:type="IntegerT" bitLength="16">
            <ValueRange lowerValue="-500" upperValue="1500"/>
          </Datatype>
          <Name textId="T_Switch_Point"/>
        </Variable>
      </VariableCollection>
      <ProcessDataCollection>
        <ProcessData id="ProcessData">
          <ProcessDataIn id="ProcessDataIn" bitLength="16">
            <Datatype xsi:type="RecordT" bitLength="16" subindexAccessSupported="false">
              <RecordItem subindex="1" bitOffset="2">
                <SimpleDatatype xsi:type="IntegerT" bitLength="14">
                  <ValueRange lowerValue="-500" upperValue="1500"/>
                  <SingleValue value="8184">
                    <Name textId="T_OL"/>
                  </SingleValue>
                  <SingleValue value="-8184">
                    <Name textId="T_UL"/>
                  </SingleValue>
                </SimpleDatatype>
                <Name textId="T_Temperature"/>
              </RecordItem>
              <RecordItem subindex="2" bitOffset="1">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_OUT2"/>
              </RecordItem>
              <RecordItem subindex="3" bitOffset="0">
                <SimpleDatatype xsi:type="BooleanT"/>
                <Name textId="T_OUT1"/>
              </RecordItem>
            </Datatype>
            <Name textId="T_Inputs"/>
          </ProcessDataIn>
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
            <VariableRef variableId="V_Unit"/>
            <MenuRef menuId="M_Limit_C">
              <Condition variableId="V_Unit" value="0"/>
            </MenuRef>
            <MenuRef menuId="M_Limit_F">
              <Condition variableId="V_Unit" value="1"/>
            </MenuRef>
          </Menu>
          <Menu id="M_Observation">
            <MenuRef menuId="M_Value_C">
              <Condition variableId="V_Unit" value="0"/>
            </MenuRef>
            <MenuRef menuId="M_Value_F">
              <Condition variableId="V_Unit" value="1"/>
            </MenuRef>
          </Menu>
          <Menu id="M_Value_C">
            <RecordItemRef variableId="V_ProcessDataInput" subindex="1" gradient="0.1" offset="0" unitCode="1001"/>
          </Menu>
          <Menu id="M_Limit_C">
            <VariableRef variableId="V_SwitchPoint" gradient="0.1" offset="0" unitCode="1001"/>
          </Menu>
          <Menu id="M_Value_F">
            <RecordItemRef variableId="V_ProcessDataInput" subindex="1" gradient="0.18" offset="32" unitCode="1002"/>
          </Menu>
          <Menu id="M_Limit_F">
            <VariableRef variableId="V_SwitchPoint" gradient="0.18" offset="32" unitCode="1002"/>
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
      <Text id="T_degC" value="°C"/>
      <Text id="T_degF" value="°F"/>
      <Text id="T_Unit" value="Unit"/>
      <Text id="T_Switch_Point" value="Switch Point"/>
      <Text id="T_Thermometer" value="Thermometer"/>
      <Text id="T_OL" value="OL"/>
      <Text id="T_UL" value="UL"/>
      <Text id="T_Temperature" value="Temperature"/>
      <Text id="T_OUT2" value="OUT2"/>
      <Text id="T_OUT1" value="OUT1"/>
      <Text id="T_Inputs" value="Inputs"/>
    </PrimaryLanguage>
  </ExternalTextCollection>
</IODevice>
