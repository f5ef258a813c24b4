//! The slots of an O2I5 (its manual, 5.2).

use super::{
    Application, At,
    catalog::{Catalog, Module, Submodule},
};
use crate::vision::CommandWord;

pub fn catalog() -> Catalog {
    let sized = |way: &str, inputs: usize, outputs: usize| Submodule {
        name: format!("{way} {:03} Byte", inputs + outputs),
        ident: 0x5200_0000 + (inputs << 8 | outputs) as u32,
        inputs,
        outputs,
        ..Submodule::default()
    };
    let inputs = [18, 34, 66, 130, 254].map(|length| sized("Input", length, 0));
    let module = |slot: u16| {
        let (name, choices) = match slot {
            1 => ("Process Status".to_owned(), Vec::new()),
            2 => ("Data or Command Response".to_owned(), inputs.to_vec()),
            13 => ("Command and Data".to_owned(), [8, 16, 24, 40, 72, 136].map(|it| sized("Output", 0, it)).into()),
            _ => (format!("Logic Data Container {}", slot - 3), inputs.to_vec()),
        };
        let own = (slot == 1).then(|| sized("Input", 8, 0));
        Module { name, slot, is_fixed: [1, 2, 13].contains(&slot), own, subslots: 1..=1, choices }
    };
    Catalog { device_id: 0x02D5, order_id: "O2I500", modules: (1..=13).map(module).collect() }
}

pub struct Reader(pub CommandWord);

impl Application for Reader {
    fn catalog(&self) -> Catalog {
        catalog()
    }

    fn plug(&mut self, (slot, _): At, submodule: &Submodule) {
        if slot == 2 {
            self.0.connect(submodule.inputs - 2);
        }
    }

    fn inputs(&mut self, (slot, _): At, length: usize) -> Vec<u8> {
        let mut data = self.0.slots().into_iter().nth(usize::from(slot) - 1).unwrap_or_default();
        data.resize(length, 0);
        data
    }

    fn set_outputs(&mut self, _: At, data: Option<&[u8]>) {
        if let Some(data) = data {
            self.0.write(data);
        }
    }
}
