"""What shows that a deployment serves the HTTP API."""

import json

import httpx


def check_http_api(url, operator_key, trusted=True):
    """Every service answers through the gateway, and so does a stream. It leaves an account behind."""
    with httpx.Client(base_url=f"{url}/api/", verify=trusted, trust_env=False, timeout=60) as http:

        def call(method, path, **options):
            response = http.request(method, path, **options)
            assert response.status_code == 200, response.text
            return response.json()

        # The descriptions come from a data file, which the image must have.
        assert call("GET", "openapi.json")["paths"]["/api/v1/plan"]["post"]["description"]
        assert 'id="BookContract"' in http.get("").text
        assert http.get("v1/market").status_code == 401
        http.headers["Authorization"] = f"Bearer {operator_key}"

        call("POST", "v1/accounts", json={"name": "by-http", "role": "ROLE_PROVIDER"})
        ends = {"source": "Here", "destination": "There", "bandwidth_kbps": 1}
        revision = int(
            call("POST", "v1/offers", json=ends | {"provider": "by-http", "id": "a/b"})["revision"]
        )
        plan = call("POST", "v1/plan", json=ends | {"duration": "60s", "min_revision": revision})
        assert [leg["offer_id"] for leg in plan["itineraries"][0]["legs"]] == ["a/b"]
        assert call("GET", "v1/contracts?account=by-http")["contracts"] == []
        call("DELETE", "v1/providers/by-http/offers/a%2Fb")
        with http.stream("GET", f"v1/events?topic=TOPIC_OFFERS&after_revision={revision}") as events:
            assert events.status_code == 200
            data = next(line for line in events.iter_lines() if line.startswith("data: "))
        assert json.loads(data.removeprefix("data: "))["type"] == "pathmarket.offer.withdrawn"
