//! `tenure schema`

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use serde_json::{Map, Value, json};

use super::{Context, output};
use crate::domain::input::events::EventType;
use crate::domain::log::PUBLISHED;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where asyncapi.json and schemas/ are written
    folder: PathBuf,
}

pub async fn run(Arguments { folder }: Arguments, _: &Context) -> Result<()> {
    std::fs::create_dir_all(folder.join("schemas")).with_context(|| format!("cannot make {}", folder.display()))?;
    let schemas = EventType::ALL.iter().map(|event| (format!("schemas/{}.json", event.name()), schema(event)));
    for (name, document) in schemas.chain([("asyncapi.json".into(), asyncapi())]) {
        std::fs::write(folder.join(&name), format!("{document:#}\n"))
            .with_context(|| format!("cannot write {name}"))?;
    }
    output::text(format!("Wrote {} schemas and asyncapi.json to {}.", EventType::ALL.len(), folder.display()))
}

fn schema(event: &EventType) -> Value {
    let mut schema = event.schema().to_value();
    let rule = schema["description"].as_str().map(|rule| format!(" {rule}")).unwrap_or_default();
    (schema["title"], schema["description"]) = (json!(event.name()), json!(format!("{}{rule}", event.summary())));
    schema
}

fn asyncapi() -> Value {
    let text = json!({"type": "string"});
    let (mut channels, mut operations) = (Map::new(), Map::new());
    let mut add = |kind: &str, name: &str, action: &str, messages: Value| {
        let key = format!("{kind}.{name}");
        operations.insert(key.clone(), json!({"action": action, "channel": {"$ref": format!("#/channels/{key}")}}));
        channels.insert(key.clone(), json!({"address": format!("tenure.{key}"), "messages": messages}));
    };
    for event in EventType::ALL {
        let (name, summary) = (event.name(), event.summary());
        let data = json!({"$ref": format!("schemas/{name}.json")});
        let attributes = json!({
            "specversion": {"const": "1.0"},
            "id": text,
            "source": text,
            "type": {"const": name},
            "time": text,
            "actor": text,
            "traceparent": text,
            "data": data,
        });
        let envelope = json!({
            "type": "object",
            "required": ["specversion", "id", "source", "type", "data"],
            "properties": attributes,
        });
        let bare = json!({
            "summary": summary,
            "description": "A binary CloudEvent with ce- headers, or a plain message.",
            "payload": data,
        });
        add(
            "events",
            name,
            "receive",
            json!({
                "structured": {"summary": summary, "contentType": "application/cloudevents+json", "payload": envelope},
                "bare": bare,
            }),
        );
    }
    for name in PUBLISHED {
        add("facts", name, "send", json!({"fact": {"$ref": "#/components/messages/fact"}}));
    }
    let fact = json!({
        "id": {"type": "string", "description": "The log entry's hash."},
        "sequence": {"type": "integer", "description": "The log entry's position."},
        "specversion": {"const": "1.0"},
        "source": {"const": "tenure"},
        "type": text,
        "time": text,
        "data": {"type": "object"},
    });
    json!({
        "asyncapi": "3.0.0",
        "info": {
            "title": "Tenure",
            "version": "1",
            "description": "The events that Tenure reads from the stream TENURE, \
                and the facts that it publishes to TENURE_FACTS.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:4222", "protocol": "nats"}},
        "channels": channels,
        "operations": operations,
        "components": {
            "messages": {
                "fact": {
                    "contentType": "application/cloudevents+json",
                    "payload": {"type": "object", "properties": fact},
                },
            },
        },
    })
}
