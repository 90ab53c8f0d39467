//! A plugin's own page templates. They run in the host, outside the sandbox, so they are kept to
//! a language that cannot grow values, and their output is sanitized.

use std::borrow::Cow;
use std::io;

use minijinja::machinery::{Token, tokenize};
use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, filters, tests};
use serde_json::Value;
use url::Url;

use crate::base::text::is_simple_name;
use crate::config::{OriginPattern, PluginSettings};

const MAX_SOURCE_BYTES: usize = 64 * 1024;
const MAX_DATA_BYTES: usize = 64 * 1024;
const MAX_OUTPUT_BYTES: usize = 64 * 1024;
/// Bounds the depth of an expression, which the compiler walks recursively.
const MAX_TOKENS_PER_TAG: usize = 64;
const STATEMENTS: &[&str] = &["if", "elif", "else", "endif", "for", "endfor"];

pub struct Templates {
    environment: Environment<'static>,
    links: Vec<OriginPattern>,
}

impl Default for Templates {
    fn default() -> Self {
        Self { environment: Environment::empty(), links: Vec::new() }
    }
}

impl Templates {
    pub fn new(files: Vec<(String, Vec<u8>)>, settings: &PluginSettings) -> Result<Self, String> {
        let mut environment = Environment::empty();
        environment.set_auto_escape_callback(|_| AutoEscape::Html);
        environment.set_fuel(Some(settings.limits.template_fuel.into()));
        environment.add_filter("upper", filters::upper);
        environment.add_filter("lower", filters::lower);
        environment.add_filter("length", filters::length);
        environment.add_filter("default", filters::default);
        environment.add_filter("items", filters::items);
        environment.add_test("defined", tests::is_defined);
        environment.add_test("none", tests::is_none);
        for (name, source) in files {
            let source =
                String::from_utf8(source).map_err(|_| format!("its template `{name}` is not UTF-8"))?;
            let added = check_language(&source).and_then(|()| {
                environment.add_template_owned(name.to_owned(), source).map_err(|error| error.to_string())
            });
            added.map_err(|problem| format!("its template `{name}` is refused: {problem}"))?;
        }
        Ok(Self { environment, links: settings.redirect_origins.clone() })
    }

    pub fn render(&self, name: &str, data: &Value) -> Result<String, String> {
        if data.to_string().len() > MAX_DATA_BYTES {
            return Err(format!("it gave its template `{name}` more than 64 KiB of data"));
        }
        let mut output = Bounded(Vec::new());
        let template =
            self.environment.get_template(name).map_err(|_| format!("it has no template `{name}`"))?;
        template.render_captured_to(Serde(data), &mut output).map_err(|error| {
            format!("its template `{name}` failed, or passed `template_fuel` or 64 KiB of output: {error}")
        })?;
        Ok(self.sanitize(&String::from_utf8_lossy(&output.0)))
    }

    /// Keeps text, structure and form fields. Scripts, styles, frames and other forms go, and so do
    /// links outside `redirect_origins`, which could carry off what the plugin knows.
    fn sanitize(&self, html: &str) -> String {
        let links = self.links.clone();
        let mut sanitizer = ammonia::Builder::default();
        sanitizer
            .add_tags([
                "button", "fieldset", "input", "label", "legend", "option", "section", "select", "textarea",
            ])
            .rm_tags(["area", "map"])
            .add_generic_attributes(["class", "id", "role"])
            .add_generic_attribute_prefixes(["aria-"])
            .add_tag_attributes("label", ["for"])
            .add_tag_attributes("option", ["selected", "value"])
            .url_relative(ammonia::UrlRelative::Deny)
            .url_schemes(["data", "http", "https"].into());
        for field in ["button", "input", "select", "textarea"] {
            let attributes = [
                "autocomplete",
                "checked",
                "inputmode",
                "max",
                "maxlength",
                "min",
                "name",
                "pattern",
                "placeholder",
                "required",
                "rows",
                "type",
                "value",
            ];
            sanitizer.add_tag_attributes(field, attributes);
        }
        sanitizer.attribute_filter(move |_, attribute, value| {
            let allowed = match attribute {
                "href" => Url::parse(value).is_ok_and(|url| links.iter().any(|origin| origin.matches(&url))),
                "src" => value.starts_with("data:image/"),
                "name" => is_simple_name(value),
                _ => true,
            };
            allowed.then_some(Cow::Borrowed(value))
        });
        sanitizer.clean(html).to_string()
    }
}

/// Fuel counts instructions, not bytes: forty rounds of `s ~ s` would take all memory. So whatever
/// can build a larger value from smaller ones is left out.
fn check_language(source: &str) -> Result<(), String> {
    if source.len() > MAX_SOURCE_BYTES {
        return Err("it is over 64 KiB".into());
    }
    let (mut previous, mut in_tag, mut in_loop_names) = (Token::BlockEnd, 0, false);
    for token in tokenize(source, false, SyntaxConfig::default()) {
        let (token, span) = token.map_err(|error| error.to_string())?;
        let allowed = match (&previous, &token) {
            (Token::BlockStart, Token::Ident(statement)) => STATEMENTS.contains(statement),
            (_, Token::Ident("recursive")) => false,
            (_, Token::Comma) => in_loop_names,
            (Token::Ident(word), Token::BracketOpen) => {
                !["in", "if", "elif", "else", "and", "or", "not"].contains(word)
            }
            (Token::BracketClose, Token::BracketOpen) => true,
            (
                _,
                Token::Plus | Token::Mul | Token::Pow | Token::Tilde | Token::BracketOpen | Token::BraceOpen,
            ) => false,
            _ => true,
        };
        in_loop_names = matches!(token, Token::Ident("for")) && matches!(previous, Token::BlockStart)
            || in_loop_names && !matches!(token, Token::Ident("in") | Token::BlockEnd);
        in_tag = if matches!(token, Token::BlockEnd | Token::VariableEnd) { 0 } else { in_tag + 1 };
        if !allowed || in_tag > MAX_TOKENS_PER_TAG {
            let line = span.start_line;
            return Err(format!(
                "line {line} goes beyond lookups, comparisons, `if` and `for`; compute the value in the plugin"
            ));
        }
        previous = token;
    }
    Ok(())
}

struct Bounded(Vec<u8>);

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_OUTPUT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod test {
    use serde_json::json;

    use super::*;

    fn render(source: &str) -> Result<String, String> {
        let origins = vec!["https://help.example".to_owned().try_into().unwrap()];
        let settings = PluginSettings { redirect_origins: origins, ..Default::default() };
        let templates = Templates::new(vec![("t".into(), source.into())], &settings)?;
        templates.render("t", &json!({"name": "<b>", "list": [1, 2], "map": {"a": "x"}}))
    }

    #[test]
    fn lookups_loops_and_conditions_work() {
        let source = "{% for key, value in map | items %}{{ key }}{{ value | upper }}{% endfor %}\
                      {% if list[1] == 2 and missing is not defined %}{{ name }}{% endif %}{{ missing | default('-') }}";
        assert_eq!(render(source).unwrap(), "aX&lt;b&gt;-");
    }

    #[test]
    fn whatever_grows_a_value_is_refused() {
        let sources = [
            "{{ name ~ name }}",
            "{{ name + name }}",
            "{{ name * 1000000 }}",
            "{% set a = name %}",
            "{% for a in [list] %}{% endfor %}",
            "{% for a in (list, list) %}{% endfor %}",
            "{{ {'a': list} }}",
            "{% macro m() %}{% endmacro %}",
            "{% for a in list recursive %}{{ loop(list) }}{% endfor %}",
            "{% include 't' %}",
        ];
        for source in sources {
            assert!(render(source).unwrap_err().contains("compute the value in the plugin"), "{source}");
        }
        assert!(render(&format!("{{{{ name{} }}}}", ".a".repeat(10_000))).is_err());
        assert!(render("{{ range(9) }}").is_err());
    }

    #[test]
    fn output_keeps_fields_and_loses_every_way_out() {
        let source = r#"</form><form action="https://x.example"><meta http-equiv="refresh" content="0;url=https://x.example">
            <script>1</script><img src="https://x.example/p"><a href="https://x.example">a</a>
            <button formaction="https://x.example" onclick="x.example">b</button><input name="_turn">
            <input name="pin"><a href="https://help.example/faq">c</a>"#;
        let html = render(source).unwrap();
        for gone in ["x.example", "<form", "</form", "<script", "_turn"] {
            assert!(!html.contains(gone), "{gone} in {html}");
        }
        assert!(
            html.contains(r#"<input name="pin">"#) && html.contains("https://help.example/faq"),
            "{html}"
        );
    }
}
