//! The table of routes. Adding one also describes it, so the OpenAPI document cannot miss any.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::routing::{MethodFilter, on};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use super::Shared;

/// The OpenAPI document, as text.
#[derive(Clone)]
pub struct Document(pub Arc<str>);

pub struct Routes {
    router: Router<Shared>,
    paths: Value,
    schemas: SchemaGenerator,
    family: &'static str,
}

impl Default for Routes {
    fn default() -> Self {
        let settings =
            SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
        Self { router: Router::new(), paths: json!({}), schemas: settings.into_generator(), family: "" }
    }
}

/// The description of the route that was just added.
pub struct Operation<'a> {
    operation: &'a mut Value,
    schemas: &'a mut SchemaGenerator,
}

macro_rules! methods {
    ($($name:ident: $filter:ident),*) => {$(
        pub fn $name<H: Handler<T, Shared>, T: 'static>(
            &mut self,
            path: &str,
            summary: &str,
            handler: H,
        ) -> Operation<'_> {
            self.router = std::mem::take(&mut self.router).route(path, on(MethodFilter::$filter, handler));
            self.describe(stringify!($name), path, summary)
        }
    )*};
}

impl Routes {
    methods!(get: GET, post: POST, put: PUT, patch: PATCH, delete: DELETE);

    /// Names the family of the routes that follow.
    pub fn family(&mut self, name: &'static str) {
        self.family = name;
    }

    fn describe(&mut self, method: &str, path: &str, summary: &str) -> Operation<'_> {
        let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let parameters: Vec<Value> = names
            .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}))
            .collect();
        let words = path.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let id = [method].into_iter().chain(words).collect::<Vec<_>>().join("_");
        let responses = json!({
            "200": {"description": "Done"},
            "default": {"description": "A refusal, in the form of the route's family"},
        });
        let operation = &mut self.paths[path][method];
        *operation = json!({
            "operationId": id,
            "tags": [self.family],
            "summary": summary,
            "parameters": parameters,
            "responses": responses,
        });
        Operation { operation, schemas: &mut self.schemas }
    }

    pub fn finish(mut self, public_url: &str) -> (Router<Shared>, Document) {
        let bearer = json!({
            "type": "http",
            "scheme": "bearer",
            "description": "The operator token, a person's access token, or an account's token.",
        });
        let document = json!({
            "openapi": "3.1.0",
            "info": {
                "title": "Tenure",
                "version": env!("CARGO_PKG_VERSION"),
                "description": env!("CARGO_PKG_DESCRIPTION"),
            },
            "servers": [{"url": public_url}],
            "security": [{"bearer": []}],
            "paths": self.paths,
            "components": {"securitySchemes": {"bearer": bearer}, "schemas": self.schemas.take_definitions(true)},
        });
        (self.router, Document(document.to_string().into()))
    }
}

impl Operation<'_> {
    /// It needs no bearer token.
    pub fn open(self) -> Self {
        self.operation["security"] = json!([]);
        self
    }

    pub fn query(self, names: &[&str]) -> Self {
        if let Some(parameters) = self.operation["parameters"].as_array_mut() {
            parameters
                .extend(names.iter().map(|name| json!({"name": name, "in": "query", "schema": {"type": "string"}})));
        }
        self
    }

    pub fn takes<T: JsonSchema>(self) -> Self {
        self.operation["requestBody"] =
            json!({"content": {"application/json": {"schema": self.schemas.subschema_for::<T>()}}});
        self
    }

    pub fn takes_form(self, fields: &[&str]) -> Self {
        let properties: Value = fields.iter().map(|name| (*name, json!({"type": "string"}))).collect();
        self.operation["requestBody"] = json!({
            "content": {"application/x-www-form-urlencoded": {"schema": {"type": "object", "properties": properties}}},
        });
        self
    }

    pub fn gives<T: JsonSchema>(self, status: u16) -> Self {
        let content = json!({"application/json": {"schema": self.schemas.subschema_for::<T>()}});
        self.answers(status, json!({"description": "Done", "content": content}))
    }

    pub fn gives_nothing(self) -> Self {
        self.answers(204, json!({"description": "Done"}))
    }

    fn answers(self, status: u16, response: Value) -> Self {
        let refusal = self.operation["responses"]["default"].take();
        self.operation["responses"] = json!({status.to_string(): response, "default": refusal});
        self
    }
}
