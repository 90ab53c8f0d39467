//! The parameters of a query or a form, read by the rules of RFC 6749, section 3.1.

use std::collections::BTreeMap;

use super::OAuthError;

const MAX_PARAMETERS: usize = 100;
const MAX_LIST_ITEMS: usize = 100;

/// An empty parameter counts as absent. So does a repeated one, until [`check`](Self::check) refuses it.
#[derive(Default)]
pub struct Parameters {
    values: BTreeMap<String, String>,
    repeated: Vec<String>,
    too_many: bool,
}

impl Parameters {
    pub fn parse(encoded: &[u8]) -> Self {
        let mut parameters = Self::default();
        let mut pairs = url::form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty());
        for (name, value) in pairs.by_ref().take(MAX_PARAMETERS) {
            if parameters.values.insert(name.to_string(), value.into()).is_some() {
                parameters.repeated.push(name.into());
            }
        }
        parameters.too_many = pairs.next().is_some();
        parameters.values.retain(|name, _| !parameters.repeated.contains(name));
        parameters
    }

    pub fn check(&self) -> Result<(), OAuthError> {
        match self.repeated.first() {
            Some(name) => {
                Err(OAuthError::invalid_request(format!("The parameter {name} is repeated; send it once.")))
            }
            None if self.too_many => Err(OAuthError::invalid_request("There are more than 100 parameters.")),
            None => Ok(()),
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn require(&self, name: &str) -> Result<&str, OAuthError> {
        self.get(name).ok_or_else(|| OAuthError::invalid_request(format!("The parameter {name} is missing.")))
    }

    /// The distinct words of a space-separated parameter, such as `scope`, in order.
    pub fn list(&self, name: &str) -> Result<Vec<String>, OAuthError> {
        let mut words: Vec<String> = Vec::new();
        for (count, word) in self.get(name).unwrap_or_default().split_ascii_whitespace().enumerate() {
            if count == MAX_LIST_ITEMS {
                return Err(OAuthError::invalid_request(format!(
                    "The parameter {name} has more than 100 values."
                )));
            }
            if !words.iter().any(|seen| seen == word) {
                words.push(word.into());
            }
        }
        Ok(words)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn to_query(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(self.iter()).finish()
    }
}
