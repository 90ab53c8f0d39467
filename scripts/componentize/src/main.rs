//! `componentize MODULE COMPONENT`: wraps a core module that wit-bindgen has annotated.

use anyhow::{Context, Result, bail};

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [input, output] = arguments.as_slice() else { bail!("usage: componentize MODULE COMPONENT") };
    let module = std::fs::read(input).with_context(|| format!("cannot read {input}"))?;
    let component = wit_component::ComponentEncoder::default().module(&module)?.validate(true).encode()?;
    std::fs::write(output, component).with_context(|| format!("cannot write {output}"))
}
