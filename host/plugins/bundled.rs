//! The components that ship inside the binary. They load and run exactly as any other does.

macro_rules! components {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!(env!("PORTICO_COMPONENTS"), "/plugins/dist/", $name, ".wasm")))),*]
    };
}

pub const BUNDLED: &[(&str, &[u8])] = components![
    "password",
    "otp",
    "claims",
    "backchannel",
    "tenant-picker",
    "adaptive",
    "passkey",
    "delivered-code",
    "upstream"
];

pub fn is_bundled(name: &str) -> bool {
    BUNDLED.iter().any(|(bundled, _)| *bundled == name)
}
