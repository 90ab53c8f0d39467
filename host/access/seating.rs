//! Counts approvals. Each approver fills one seat, of any role that they hold, so the count is a
//! largest matching and does not depend on who answered first.

/// How many of the seats these approvers, each given by their roles, can fill at once.
pub fn filled(seats: &[&String], approvers: &[&[String]]) -> usize {
    let mut sitting = vec![None; seats.len()];
    approvers.iter().filter(|roles| seat(roles, seats, &mut sitting, &mut vec![false; seats.len()])).count()
}

/// Finds a seat, and if need be moves whoever has it to another.
fn seat<'a>(
    roles: &'a [String],
    seats: &[&String],
    sitting: &mut [Option<&'a [String]>],
    tried: &mut [bool],
) -> bool {
    for (place, _) in seats.iter().enumerate().filter(|(_, role)| roles.contains(role)) {
        let is_new = tried.get_mut(place).is_some_and(|tried| !std::mem::replace(tried, true));
        if is_new
            && sitting.get(place).copied().flatten().is_none_or(|other| seat(other, seats, sitting, tried))
            && let Some(free) = sitting.get_mut(place)
        {
            *free = Some(roles);
            return true;
        }
    }
    false
}
