//! Turns the results of one connection into events, readings and stored pictures.

use std::sync::Arc;

use bytes::Bytes;
use fieldtap_api::Sink;
use fieldtap_model::{Column, DeviceKey, Entry, Event, Reading, Timestamp};
use serde_json::Value as Json;

use super::{Images, Pcic, frame::MAX_MESSAGE};
use crate::{
    chunk::Chunk,
    layout::{Bus, Layout},
    report::{self, Tally},
};

/// The most results that wait for their layout.
const HELD_LIMIT: usize = 4096;
/// A sensor takes at most five pictures for a result.
const MOST_IMAGES: usize = 16;

pub struct Results<'a> {
    pcic: &'a Pcic,
    sink: Arc<dyn Sink>,
    signals: Arc<fieldtap_model::Layout>,
    /// `None` while it is being read. An error says why there is none.
    layout: Option<Result<Layout, String>>,
    held: Vec<(Timestamp, Bytes)>,
    /// A result did not fit, so the layout may have been edited.
    pub doubtful: bool,
}

impl<'a> Results<'a> {
    pub fn new(pcic: &'a Pcic, key: &DeviceKey, sink: Arc<dyn Sink>) -> Self {
        let columns = Tally::signals().into_iter().map(|(name, meta)| Column { name, unit: meta.unit }).collect();
        let signals = Arc::new(fieldtap_model::Layout { device: key.clone(), source: "pcic".to_owned(), columns });
        Self { pcic, sink, signals, layout: None, held: Vec::new(), doubtful: false }
    }

    pub fn layout(&self) -> Option<&Layout> {
        self.layout.as_ref()?.as_ref().ok()
    }

    /// Holds back what follows, until the next layout is set.
    pub fn forget_layout(&mut self) {
        self.give_up("the application changed again before the layout of this result could be read");
        self.layout = None;
    }

    pub async fn set_layout(&mut self, layout: Result<Layout, String>) {
        self.doubtful = layout.is_err();
        self.layout = Some(layout);
        while !self.held.is_empty() {
            let (time, raw) = self.held.remove(0);
            self.report(time, raw).await;
        }
    }

    fn give_up(&mut self, reason: &str) {
        for (time, raw) in std::mem::take(&mut self.held) {
            self.count(time, report::unreadable(&raw, reason));
        }
    }

    pub async fn take(&mut self, content: Result<Bytes, usize>) {
        let time = Timestamp::now();
        match content {
            Ok(raw) if self.layout.is_some() => drop(self.report(time, raw).await),
            Ok(raw) => {
                let size: usize = self.held.iter().map(|(_, held)| held.len()).sum();
                if self.held.len() >= HELD_LIMIT || size + raw.len() > MAX_MESSAGE {
                    self.give_up("too many results came before their layout could be read");
                }
                self.held.push((time, raw));
            }
            Err(length) => {
                let mut data = report::unreadable(&[], &format!("the result is over the limit of {MAX_MESSAGE} bytes"));
                data["length"] = length.into();
                self.count(time, data);
            }
        }
    }

    /// Gives the data of the event.
    pub async fn report(&mut self, time: Timestamp, raw: Bytes) -> Json {
        let data = self.decode(&raw, self.pcic.config.images).await;
        self.count(time, data)
    }

    pub async fn decode(&mut self, raw: &Bytes, images: Images) -> Json {
        let mut decoded = match self.layout.as_ref().map(|layout| layout.as_ref().map(|l| l.decode(raw, Bus::TCP))) {
            Some(Ok(Ok(decoded))) => decoded,
            Some(Ok(Err(reason))) => {
                self.doubtful = true;
                return report::misfit(raw, &reason);
            }
            Some(Err(reason)) => return report::unreadable(raw, reason),
            None => return report::unreadable(raw, "the application changed, and its layout is not read yet"),
        };
        let is_wanted = images == Images::All || (images == Images::Failed && decoded.passed() != Some(true));
        let chunks = std::mem::take(&mut decoded.chunks);
        let mut data = report::data(decoded);
        if is_wanted {
            self.store(raw, &chunks, &mut data).await;
        }
        data
    }

    /// Puts the links into `data`. It waits for each picture, so that events keep their order and only one
    /// picture is in memory; meanwhile TCP holds the sensor back.
    pub async fn store(&self, raw: &Bytes, chunks: &[Chunk<'_>], data: &mut Json) {
        let mut links = Vec::new();
        let mut problem = match chunks.len() {
            0 => Some("the sensor sent no picture".to_owned()),
            count => (count > MOST_IMAGES).then(|| format!("only {MOST_IMAGES} of {count} pictures are kept")),
        };
        for chunk in chunks.iter().take(MOST_IMAGES) {
            let (pixels, header) = (raw.slice_ref(chunk.data), Chunk { data: &[], ..*chunk });
            let file = tokio::task::spawn_blocking(move || Chunk { data: &pixels, ..header }.to_file()).await;
            let link = file.unwrap_or_else(|error| Err(error.to_string())).and_then(|(extension, bytes)| {
                self.sink
                    .store_image(extension, bytes)
                    .ok_or_else(|| "the disk is too slow for the pictures".to_owned())
            });
            match link {
                Ok(link) => links.push(link),
                Err(reason) => problem = Some(reason),
            }
        }
        data["images"] = links.into();
        if let Some(problem) = problem {
            self.sink.problem(&problem);
            data["image_error"] = problem.into();
        }
    }

    fn count(&self, time: Timestamp, data: Json) -> Json {
        if let Some(reason) = data["error"].as_str() {
            self.sink.problem(reason);
        }
        let event = self.pcic.tally.lock().count(data);
        let data = event.data.clone();
        self.sink.submit(&mut vec![Entry::event(time, &self.signals.device, event), self.reading(time)]);
        data
    }

    pub fn reading(&self, time: Timestamp) -> Entry {
        Entry::reading(time, Reading { layout: self.signals.clone(), values: self.pcic.tally.lock().values() })
    }

    pub fn event(&self, event: Event) {
        self.sink.submit(&mut vec![Entry::event(Timestamp::now(), &self.signals.device, event)]);
    }
}

impl Drop for Results<'_> {
    fn drop(&mut self) {
        self.give_up("the connection ended before the layout of this result could be read");
    }
}
