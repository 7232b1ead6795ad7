//! Lists a crate's public API from rustdoc's JSON, so that a breaking change removes a line.

use std::collections::HashMap;
use std::error::Error;
use std::{env, fs};

use serde_json::{Value, json};

fn main() -> Result<(), Box<dyn Error>> {
    let file = env::args().nth(1).ok_or("usage: list-api CRATE.json")?;
    let mut docs: Value = serde_json::from_slice(&fs::read(&file)?)?;
    hide_private_layout(&mut docs);
    let edited = format!("{file}.edited");
    fs::write(&edited, docs.to_string())?;

    let api = public_api::Builder::from_rustdoc_json(edited)
        .omit_blanket_impls(true)
        .build()?;
    let by_id: HashMap<_, _> = api.items().map(|item| (item.id(), item)).collect();
    for item in api.items() {
        let json = &docs["index"][item.id().0.to_string()];
        if is_no_promise(&json["inner"]["impl"]) {
            continue;
        }
        // A method is also subject to the bounds of its `impl`.
        let parent = item.parent_id().and_then(|id| by_id.get(&id));
        match parent.map(|parent| parent.to_string()) {
            Some(header) if header.starts_with("impl") => println!("{item}  [{header}]"),
            _ => println!("{item}"),
        }
        if let Some(names) = closed_members(json, &docs["index"]) {
            println!("{item}  [users must name exactly: {}]", names.join(", "));
        }
        if json["inner"]["trait"]["is_dyn_compatible"] == true {
            println!("{item}  [usable as dyn]");
        }
    }
    Ok(())
}

/// Rustdoc names another crate's type by the module that defines it, which may be private, orders
/// an auto trait's bounds by private fields, and shows whether private fields have names.
fn hide_private_layout(docs: &mut Value) {
    for summary in values(&mut docs["paths"]) {
        let path = summary["path"].as_array_mut().expect("a path is a list");
        if path.len() > 2 && path[0].as_str().is_some_and(|c| c.starts_with("keylane")) {
            path.drain(1..path.len() - 1);
        }
    }
    for item in values(&mut docs["index"]) {
        // Users can neither build nor match a tuple struct whose fields are all private.
        if let Some(kind) = item.pointer_mut("/inner/struct/kind")
            && let Some(fields) = kind["tuple"].as_array()
            && !fields.is_empty()
            && fields.iter().all(Value::is_null)
        {
            *kind = json!({ "plain": { "fields": [], "has_stripped_fields": true } });
        }
        if item["inner"]["impl"]["is_synthetic"] == true {
            let bounds = &mut item["inner"]["impl"]["generics"]["where_predicates"];
            let bounds = bounds.as_array_mut().expect("bounds are a list");
            for bound in bounds.iter_mut() {
                if let Some(Value::Array(traits)) = bound.pointer_mut("/bound_predicate/bounds") {
                    traits.sort_by_key(|t| t["trait_bound"]["trait"]["path"].to_string());
                }
            }
            bounds.sort_by_key(|bound| bound["bound_predicate"]["type"].to_string());
        }
    }
}

fn values(map: &mut Value) -> impl Iterator<Item = &mut Value> {
    map.as_object_mut().expect("a map").values_mut()
}

/// A type may gain an auto trait that it lacks, and stable Rust cannot name the unstable ones.
fn is_no_promise(block: &Value) -> bool {
    let name = block["trait"]["path"].as_str();
    block["is_negative"] == true || matches!(name, Some("Freeze" | "UnsafeUnpin"))
}

/// The members that a `match`, a literal or an `impl` must name, where one more would break it.
fn closed_members(item: &Value, index: &Value) -> Option<Vec<String>> {
    if item["attrs"].as_array()?.contains(&"non_exhaustive".into()) {
        return None;
    }
    let (kind, inner) = item["inner"].as_object()?.iter().next()?;
    let ids = match kind.as_str() {
        "enum" => &inner["variants"],
        "trait" => &inner["items"],
        "struct" | "variant" => match inner["kind"].as_object().and_then(|k| k.values().next()) {
            None => return Some(Vec::new()),
            Some(tuple @ Value::Array(_)) => tuple,
            Some(named) if named["has_stripped_fields"] == false => &named["fields"],
            Some(_) => return None,
        },
        _ => return None,
    };
    let mut names = Vec::new();
    for id in ids.as_array()? {
        // A tuple's private field has no id.
        let member = &index[id.as_u64()?.to_string()];
        let inner = &member["inner"];
        if inner["function"]["has_body"] != true && inner["assoc_const"]["value"].is_null() {
            names.push(member["name"].as_str()?.to_owned());
        }
    }
    names.sort();
    Some(names)
}
