//! Matches a request to a route's pattern. Unlike a real host, it neither checks patterns nor redirects.

use crate::{url, Request, Response};

/// How narrowly a part of a pattern matches.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Rest,
    Wildcard,
    Literal,
}

type Params<'a> = Vec<(&'a str, String)>;

/// Returns the index of the most specific pattern, and the request with its wildcards' values. Failing that, it returns the reply.
pub(super) fn find<'a>(patterns: impl Iterator<Item = &'a str>, request: &Request) -> Result<(usize, Request), Response> {
    let segments = request.path.strip_prefix('/').unwrap_or(&request.path).split('/').map(url::decode).collect::<Option<Vec<_>>>();
    let segments = segments.ok_or_else(|| Response::new(400, "invalid URL escape\n"))?;
    let mut refusal = Response::new(404, "404 page not found\n");
    let candidates = patterns.enumerate().filter_map(|(index, pattern)| {
        let (method, path) = pattern.split_once('/')?;
        let (fits, params) = match_path(path, &segments)?;
        refusal = Response::new(405, "Method Not Allowed\n");
        let method_fit = match method.trim() {
            "" => Fit::Rest,
            "GET" if request.method == "HEAD" => Fit::Wildcard,
            method => (method == request.method).then_some(Fit::Literal)?,
        };
        Some(((fits, method_fit), index, params))
    });
    let (_, index, params) = candidates.max_by(|a, b| a.0.cmp(&b.0)).ok_or(refusal)?;
    Ok((index, params.iter().fold(request.clone(), |request, (name, value)| request.with_param(name, value))))
}

fn match_path<'a>(pattern: &'a str, segments: &[String]) -> Option<(Vec<Fit>, Params<'a>)> {
    let (mut fits, mut params) = (Vec::new(), Vec::new());
    for (at, part) in pattern.split('/').enumerate() {
        let segment = segments.get(at)?;
        let wildcard = part.strip_prefix('{').and_then(|part| part.strip_suffix('}'));
        if let Some(name) = wildcard.and_then(|name| name.strip_suffix("...")).or_else(|| part.is_empty().then_some("")) {
            fits.push(Fit::Rest);
            params.push((name, segments[at..].join("/")));
            return Some((fits, params));
        }
        fits.push(match wildcard {
            None => (url::decode(part)? == *segment).then_some(Fit::Literal)?,
            Some("$") => segment.is_empty().then_some(Fit::Literal)?,
            Some(name) => {
                params.push((name, segment.clone()));
                (!segment.is_empty()).then_some(Fit::Wildcard)?
            }
        });
    }
    (fits.len() == segments.len()).then_some((fits, params))
}
