//! The plugin's pages.

use portico_sdk::prelude::*;

use crate::factor::Factor;

pub fn code(user: &User) -> Page {
    Page::new("Enter your code")
        .text(&translate!(
            "Open your authenticator app and enter the six-digit code for {username}.",
            username = user.username()
        ))
        .input("otp", "One-time code", Input::OneTimeCode)
        .text("Lost your phone? Enter one of your recovery codes instead.")
        .submit_label("Verify")
}

pub fn enrol(user: &User, factor: &Factor, issuer: &str) -> Page {
    // The label only names the entry in the app, and must leave the QR code small enough to scan.
    let account: String = user.username().chars().take(40).collect();
    let label = format!("otpauth://totp/{}:{}", http::encode(issuer), http::encode(&account));
    let link = http::with_query(&label, &[("secret", &factor.secret), ("issuer", issuer)]);
    Page::new("Set up an authenticator app")
        .text("Scan this QR code with an authenticator app.")
        .qr_code(&link, "QR code that sets up your authenticator app")
        .text("If you cannot scan it, enter this key in the app:")
        .codes(std::slice::from_ref(&factor.secret))
        .input("otp", "Six-digit code from the app", Input::OneTimeCode)
        .submit_label("Verify")
}

pub fn recovery_codes(codes: &[String]) -> Page {
    Page::new("Save your recovery codes")
        .text("If you lose your phone, each of these codes signs you in once. They will not be shown again.")
        .codes(codes)
        .submit_label("I have saved them")
}

pub fn confirm_new_codes() -> Page {
    Page::new("Get new recovery codes?")
        .text("The ones that you have will stop working.")
        .submit_label("Get new codes")
}

pub fn confirm_removal() -> Page {
    Page::new("Remove your authenticator app?")
        .text("Its codes and your recovery codes will stop working.")
        .submit_label("Remove")
}
