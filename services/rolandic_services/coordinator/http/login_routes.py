"""The API's routes for signing in and out."""

from fastapi import APIRouter, Request, Response

from rolandic.errors import SettingError
from rolandic_services.coordinator import views
from rolandic_services.coordinator.http.access import Asker
from rolandic_services.coordinator.http.guard import Guard, cookie_name
from rolandic_services.coordinator.http.tickets import LIFETIME_S


def _set_cookie(request: Request, response: Response, secret: str, seconds: int) -> None:
    response.set_cookie(
        cookie_name(request), secret, seconds, secure=True, httponly=True, samesite="strict"
    )


def login_routes(guard: Guard | None) -> APIRouter:
    api = APIRouter(prefix="/api", responses={"4XX": {"model": views.Problem}})

    @api.post("/login")
    async def login(asked: views.Login, request: Request, response: Response) -> views.SignedIn:
        """Sign a browser in, with a cookie."""
        if guard is None:
            raise SettingError("This console has no logins.", "Open its first page.")
        caller = await guard.check(request, asked.name, asked.password)
        secret, proof = guard.tickets.issue(caller.name or "", caller.stamp)
        _set_cookie(request, response, secret, LIFETIME_S)
        return views.SignedIn(name=caller.name, role=caller.role, site=caller.site, proof=proof)

    @api.post("/logout")
    async def logout(caller: Asker, request: Request, response: Response) -> views.Me:
        """End this browser's sign-in."""
        if guard and caller.ticket:
            guard.tickets.withdraw(caller.ticket)
            _set_cookie(request, response, "", 0)
        return await me(caller)

    @api.get("/me")
    async def me(caller: Asker) -> views.Me:
        """Who is asking."""
        return views.Me(name=caller.name, role=caller.role, site=caller.site)

    return api
