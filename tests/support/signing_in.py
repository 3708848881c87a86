import httpx


def signs_in(url, key, trusted=True):
    """Whether a console accepts the key, which only its market can have told it."""
    answer = httpx.post(f"{url}/sign-in", data={"key": key}, verify=trusted, trust_env=False, timeout=30)
    return answer.is_redirect
