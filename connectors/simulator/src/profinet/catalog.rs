//! The modules that a simulated device has, and its GSDML.

use std::{fmt::Write, ops::RangeInclusive};

use super::At;

pub const VENDOR_ID: u16 = 0x0136;
pub const ACCESS_POINT: u32 = 0x0100;

#[derive(Clone, Debug, Default)]
pub struct Submodule {
    pub name: String,
    pub api: u32,
    pub ident: u32,
    pub inputs: usize,
    pub outputs: usize,
    /// The XML of its parameter records.
    pub records: String,
}

pub struct Module {
    pub name: String,
    pub slot: u16,
    pub is_fixed: bool,
    /// In subslot 1.
    pub own: Option<Submodule>,
    pub subslots: RangeInclusive<u16>,
    pub choices: Vec<Submodule>,
}

impl Module {
    pub fn ident(&self) -> u32 {
        0x5100_0000 + u32::from(self.slot)
    }
}

pub struct Catalog {
    pub device_id: u16,
    pub order_id: &'static str,
    pub modules: Vec<Module>,
}

/// The access point's submodules: the device, its interface and its Ethernet port.
pub const SYSTEM: [u16; 3] = [1, 0x8000, 0x8001];

impl Catalog {
    /// The ident number of the module in a slot.
    pub fn module(&self, slot: u16) -> Option<u32> {
        if slot == 0 { Some(ACCESS_POINT) } else { self.modules.iter().find(|it| it.slot == slot).map(Module::ident) }
    }

    pub fn submodule(&self, (slot, subslot): At, ident: u32) -> Option<Submodule> {
        if slot == 0 {
            return (SYSTEM.contains(&subslot) && ident == u32::from(subslot))
                .then(|| Submodule { ident, ..<_>::default() });
        }
        let module = self.modules.iter().find(|module| module.slot == slot)?;
        let choices = module.choices.iter().filter(|_| module.subslots.contains(&subslot));
        module.own.iter().filter(|_| subslot == 1).chain(choices).find(|it| it.ident == ident).cloned()
    }

    pub fn gsdml(&self) -> String {
        let (mut references, mut modules, mut choices) = (String::new(), String::new(), Vec::new());
        for module @ Module { name, slot, subslots, .. } in &self.modules {
            let place = if module.is_fixed { "FixedInSlots" } else { "AllowedInSlots" };
            let _ = writeln!(references, r#"<ModuleItemRef ModuleItemTarget="M{slot}" {place}="{slot}"/>"#);
            let own = module.own.iter().map(|own| own.xml("VirtualSubmoduleItem")).collect::<String>();
            let (first, last, mut useable) = (subslots.start(), subslots.end(), String::new());
            for choice in &module.choices {
                let target = format!(r#"SubmoduleItemTarget="S{:X}""#, choice.ident);
                let _ = writeln!(useable, r#"<SubmoduleItemRef {target} AllowedInSubslots="{first}..{last}"/>"#);
                choices.push(choice.xml("SubmoduleItem"));
            }
            let _ = writeln!(
                modules,
                r#"<ModuleItem ID="M{slot}" ModuleIdentNumber="0x{:08X}"><ModuleInfo><Name TextId="{name}"/></ModuleInfo>
<VirtualSubmoduleList>{own}</VirtualSubmoduleList><UseableSubmodules>{useable}</UseableSubmodules></ModuleItem>"#,
                module.ident()
            );
        }
        choices.sort();
        choices.dedup();
        let (Self { device_id, order_id, .. }, choices) = (self, choices.concat());
        format!(
            r#"<?xml version="1.0" encoding="utf-8"?>
<!-- It describes fieldtap's simulator, and no real device. -->
<ISO15745Profile xmlns="http://www.profibus.com/GSDML/2003/11/DeviceProfile"><ProfileBody>
<DeviceIdentity VendorID="0x{VENDOR_ID:04X}" DeviceID="0x{device_id:04X}"><VendorName Value="fieldtap simulator"/></DeviceIdentity>
<ApplicationProcess><DeviceAccessPointList>
<DeviceAccessPointItem ID="DAP" ModuleIdentNumber="0x{ACCESS_POINT:08X}" FixedInSlots="0" MinDeviceInterval="32" ObjectUUID_LocalIndex="1">
<ModuleInfo><Name TextId="{order_id}"/><OrderNumber Value="{order_id}"/></ModuleInfo>
<UseableModules>{references}</UseableModules>
<VirtualSubmoduleList><VirtualSubmoduleItem ID="Device" SubmoduleIdentNumber="0x0001"><IOData/></VirtualSubmoduleItem></VirtualSubmoduleList>
<SystemDefinedSubmoduleList>
<InterfaceSubmoduleItem ID="Interface" SubslotNumber="32768" SubmoduleIdentNumber="0x8000"/>
<PortSubmoduleItem ID="Port" SubslotNumber="32769" SubmoduleIdentNumber="0x8001"/>
</SystemDefinedSubmoduleList>
</DeviceAccessPointItem></DeviceAccessPointList>
<ModuleList>{modules}</ModuleList>
<SubmoduleList>{choices}</SubmoduleList>
</ApplicationProcess></ProfileBody></ISO15745Profile>
"#
        )
    }
}

impl Submodule {
    fn xml(&self, element: &str) -> String {
        let Self { name, api, ident, records, .. } = self;
        let data = [("Input", self.inputs), ("Output", self.outputs)].into_iter().filter(|(_, length)| *length > 0);
        let item = |(way, length)| {
            format!(r#"<{way}><DataItem DataType="OctetString" Length="{length}" TextId="{way}s"/></{way}>"#)
        };
        let data: String = data.map(item).collect();
        format!(
            r#"<{element} ID="S{ident:X}" SubmoduleIdentNumber="0x{ident:08X}" API="{api}"><IOData>{data}</IOData>
<RecordDataList>{records}</RecordDataList><ModuleInfo><Name TextId="{name}"/></ModuleInfo></{element}>
"#
        )
    }
}
